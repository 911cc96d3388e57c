"""The published methods and their baselines, by name. Each is imported when it is first used."""

PUBLISHED = {
    name: f"estimators.methods.{place}"
    for name, place in {
        "fbc-daekf": "fbc_daekf:FbcDaekf",
        "dacdhf": "dacdhf:Dacdhf",
        "dual-st-ahif": "dual_st_ahif:DualStAhif",
        "ffrls-asrukf": "ffrls_asrukf:FfrlsAsrukf",
        "ekf": "ekf:Ekf",
        "aekf": "ekf:Aekf",
        "rls-ekf": "fbc_daekf:RlsEkf",
        "fbc-dekf": "fbc_daekf:FbcDekf",
        "ukf": "ffrls_asrukf:Ukf",
        "srukf": "ffrls_asrukf:Srukf",
        "dacdkf": "dacdhf:Dacdkf",
        "ahif": "dual_st_ahif:Ahif",
    }.items()
}

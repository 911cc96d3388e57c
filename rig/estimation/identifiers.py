"""Identifiers on their own: given the true SOC, how well does each predict the voltage?"""


def choose_identifiers(names):
    return list(names)


def identify(*a):
    raise NotImplementedError

"""Windows tells a console program nothing of a shutdown or a log-off, but it does tell a window."""

import sys
import threading
from collections.abc import Callable

_WM_ENDSESSION = 0x0016
_GWLP_WNDPROC = -4


def on_session_end(action: Callable[[], None]) -> None:
    """Have `action` called before Windows ends this process. Elsewhere, a signal does that."""
    if sys.platform == "win32":
        threading.Thread(target=_listen, args=(action,), name="session", daemon=True).start()


def _listen(action: Callable[[], None]) -> None:
    if sys.platform != "win32":
        return
    import ctypes
    from ctypes import wintypes

    user32 = ctypes.WinDLL("user32")
    arguments = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
    user32.DefWindowProcW.argtypes, user32.DefWindowProcW.restype = arguments, wintypes.LPARAM
    user32.CreateWindowExW.restype = wintypes.HWND

    @ctypes.WINFUNCTYPE(wintypes.LPARAM, *arguments)
    def handle(window: int, message: int, ending: int, reason: int) -> int:
        if message == _WM_ENDSESSION and ending:
            action()
        return int(user32.DefWindowProcW(window, message, ending, reason))

    # A hidden top-level window: a message-only one is not told.
    window = user32.CreateWindowExW(0, "STATIC", "cellrig", 0, 0, 0, 0, 0, None, None, None, None)
    replace = getattr(user32, "SetWindowLongPtrW", user32.SetWindowLongW)
    replace(wintypes.HWND(window), _GWLP_WNDPROC, handle)
    waiting = wintypes.MSG()
    while user32.GetMessageW(ctypes.byref(waiting), None, 0, 0) > 0:
        user32.DispatchMessageW(ctypes.byref(waiting))

"""Models that misbehave, loaded with --plugin."""

import ctypes
import os
import time

from tsforecast.discovery.registry import default_registry
from tsforecast.plugin import Model, fit_model


class Troubled(Model):
    name = "troubled"

    trouble: str = "none"
    lags: int = 2
    gamma: float = 1.0
    pause: float = 0.0

    def settle(self, series, horizon):
        time.sleep(self.pause)
        if self.trouble == "segfault":
            ctypes.string_at(0)
        if self.trouble == "exit":
            os._exit(3)
        if self.trouble == "killed":
            os.kill(os.getpid(), 9)
        if self.trouble == "hang":
            ctypes.PyDLL(None).sleep(600)  # native code that holds the interpreter's lock
        if self.trouble == "once" and not os.path.exists("crashed"):
            open("crashed", "w").close()
            os._exit(3)
        print("a plugin that prints")
        return self

    def fit(self, series, horizon):
        lssvm = default_registry().find("model", "lssvm")
        return fit_model(lssvm(lags=self.lags, gamma=self.gamma), series, horizon)

"""Serves a logged model from a new environment that holds only the model's requirements.txt.

`make test-serving` runs it. The model uses `svr`, which is compiled, and the example plugin.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

EXAMPLE = Path(__file__).resolve().parent.parent / "plugins/tsforecast-example"
UV = Path(sys.executable).with_name("uv")
LIMIT = 900  # seconds
STUDY = """
data: {dataset: nile}
horizon: 2
model: {name: svr, kernel: rational_quadratic}
ensemble: {partners: [ets]}
tracking: mlflow.db
"""

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"


def call(*command: object, **variables: str) -> None:
    subprocess.run(list(map(str, command)), check=True, timeout=LIMIT, env=os.environ | variables)


def log_a_model() -> Path:
    install = [UV, "pip", "install", "--quiet", "--python", sys.executable, "--no-deps"]
    call(*install, "--target", "plugin", EXAMPLE)
    Path("study.yaml").write_text(STUDY, encoding="utf-8")
    run = [sys.executable, "-m", "tsforecast", "run", "study.yaml", "--out", "run"]
    call(*run, PYTHONPATH=os.path.abspath("plugin"))
    return next(Path("mlruns").absolute().rglob("MLmodel")).parent


def forecast_from_a_server(model: Path) -> pd.DataFrame:
    call(UV, "venv", "--quiet", "--python", sys.executable, "env")
    call(UV, "pip", "install", "--quiet", "--python", "env", "-r", model / "requirements.txt")
    call("env/bin/python", "-c", "import importlib.util as u; assert not u.find_spec('tsforecast')")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    options = ["-m", str(model), "--env-manager", "local", "--host", "127.0.0.1", "--port", port]
    path = f"{os.path.abspath('env/bin')}{os.pathsep}{os.environ['PATH']}"
    server = psutil.Popen(["mlflow", "models", "serve", *options], env=os.environ | {"PATH": path})
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/invocations",
        json.dumps({"inputs": [], "params": {"refit": True}}).encode(),
        {"Content-Type": "application/json"},
    )
    deadline = time.monotonic() + LIMIT
    try:
        while server.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(ConnectionRefusedError):
                socket.create_connection(("127.0.0.1", int(port))).close()
                with urllib.request.urlopen(request, timeout=LIMIT) as response:
                    return pd.DataFrame(json.load(response)["predictions"])
            time.sleep(0.5)
        sys.exit("The server did not start.")
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in (*server.children(recursive=True), server):
                process.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        served = forecast_from_a_server(log_a_model())
        np.testing.assert_allclose(served["forecast"], pd.read_csv("run/forecast.csv")["forecast"])
        print("The served forecast equals forecast.csv.")

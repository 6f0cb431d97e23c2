"""A Dask client's TLS settings are used to reach its cluster."""

import shutil
import subprocess

import pytest

import gradroute

CERTIFY = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_a_client_of_a_tls_cluster_is_a_scheduler(tmp_path):
    from distributed import Client, LocalCluster, Security

    files = {"key": str(tmp_path / "key.pem"), "cert": str(tmp_path / "cert.pem")}
    command = [*CERTIFY.split(), "-keyout", files["key"], "-out", files["cert"]]
    subprocess.run(command, capture_output=True, check=True)
    roles = ("client", "scheduler", "worker")
    keys = {f"tls_{role}_{kind}": file for role in roles for kind, file in files.items()}
    security = Security(tls_ca_file=files["cert"], require_encryption=True, **keys)
    scenario = gradroute.load_scenario("diamond", {"run.engine": "fluid", "run.updates": 2})
    cluster = LocalCluster(
        processes=False, n_workers=1, threads_per_worker=1, host="127.0.0.1", protocol="tls",
        security=security, dashboard_address="127.0.0.1:0", local_directory=str(tmp_path),
    )  # fmt: skip
    with cluster, Client(cluster, set_as_default=False) as client:
        found = gradroute.compare(scenario, ["gallager"], replications=1, scheduler=client)
    assert found.rows == gradroute.compare(scenario, ["gallager"], replications=1).rows

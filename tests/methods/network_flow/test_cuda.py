"""The CUDA kernels: compiled by NVRTC, run on the host through the real launch code, and on a GPU if any."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from driftline.errors import InputError
from driftline.methods._graph.reference import Routes
from driftline.methods._graph.team import Team
from driftline.methods.network_flow import (
    Network,
    Problem,
    _cuda,
    _steps,
    choose_device,
    paper_instance,
    perturbed,
    solve,
)
from driftline.methods.network_flow._engine import CpuEngine
from driftline.methods.network_flow._layout import Layout
from driftline.methods.network_flow._repair import to_host
from tests.methods.network_flow.cases import assert_certified, messy
from tests.methods.network_flow.host_cuda import DeviceArray, HostCupy, kernel_names, sanitizer_libraries


def has_gpu():
    try:
        return _cuda.free_memory() > 0
    except InputError:
        return False


@pytest.fixture(scope="module")
def host_cupy(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("running the kernels on the host needs g++")
    return HostCupy(tmp_path_factory.mktemp("cuda"))


@pytest.fixture
def on_host(host_cupy, monkeypatch):
    monkeypatch.setattr(_cuda, "_cupy", lambda: host_cupy)
    return host_cupy


@pytest.fixture
def on_gpu():
    if not has_gpu():
        pytest.skip("no CUDA device")


@pytest.fixture(params=["on_host", pytest.param("on_gpu", marks=pytest.mark.gpu)])
def device(request):
    request.getfixturevalue(request.param)


@pytest.mark.parametrize("architecture", ["80", "90"])
def test_nvrtc_compiles_every_kernel_with_cupys_own_options(architecture, monkeypatch):
    """This is what `cupy.RawModule` runs, less a cache by device and the loading, which need a GPU."""
    compiler = pytest.importorskip("cupy.cuda.compiler")
    loaded = []
    module = SimpleNamespace(load=loaded.append, _set_mapping=lambda mapping: None)
    monkeypatch.setattr(compiler, "function", SimpleNamespace(Module=lambda: module))
    by_device = compiler._get_arch_for_options_for_nvrtc
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", by_device.__wrapped__)
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    compile_program = compiler._NVRTCProgram.compile

    def as_older_versions_would(program, options, *arguments):
        names = [option.lstrip("-").split("=")[0] for option in options]
        assert "ftz" in names and len(set(names)) == len(names)
        return compile_program(program, options, *arguments)

    monkeypatch.setattr(compiler._NVRTCProgram, "compile", as_older_versions_would)
    log = io.StringIO()
    compiler._compile_module_with_cache(_cuda.source(), _cuda.OPTIONS, arch=architecture, log_stream=log)
    assert not log.getvalue().strip("\0\n ")
    (cubin,) = loaded
    names = kernel_names(_cuda.source())
    assert cubin.startswith(b"\x7fELF") and len(names) == 8
    assert all(f".text.{name}".encode() in cubin for name in names)


@pytest.mark.parametrize(
    "fault",
    [("", ""), pytest.param(("if (j >= width) return;", "if (j > width) return;"), marks=pytest.mark.slow)],
    ids=["as it is", "off by one"],
)
def test_the_address_sanitizer_finds_no_stray_access_but_a_planted_one(fault, tmp_path):
    libraries = sanitizer_libraries()
    if not libraries:
        pytest.skip("needs g++ with its address sanitizer, on Linux")
    environment = {**os.environ, "LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-m", "tests.methods.network_flow.sanitized", tmp_path, *fault]
    ran = subprocess.run(
        command, env=environment, cwd=Path(__file__).parents[3], capture_output=True, text=True
    )
    if any(fault):
        assert "heap-buffer-overflow" in ran.stderr
    else:
        assert ran.returncode == 0, ran.stderr
        assert ran.stdout.split() == sorted(kernel_names(_cuda.source()))


@pytest.mark.parametrize(("alpha", "capped"), [(1, False), (1, True), (0.5, False), (2, True)])
def test_a_cuda_solve_is_certified_and_matches_the_cpu(device, alpha, capped):
    problem = messy(1, alpha, capped, nodes=14, columns=10)
    cuda, cpu = solve(problem, gap=1e-4, device="cuda"), solve(problem, gap=1e-4)
    assert_certified(problem, cuda, 1e-4)
    assert abs(cuda.iterations - cpu.iterations) <= 0.2 * cpu.iterations
    assert cuda.utility <= cpu.bound and cpu.utility <= cuda.bound
    np.testing.assert_allclose(cuda.traffic, cpu.traffic, atol=2e-3 * cpu.traffic.max())


@pytest.mark.parametrize(("alpha", "capped"), [(1, False), (0.5, True)])
def test_each_kernel_matches_its_cpu_twin_on_rows_wider_than_a_block(device, alpha, capped):
    small, rng = messy(4, nodes=20).network, np.random.default_rng(0)
    weight = rng.random((20, 300)) * (rng.random((20, 300)) < 0.8)
    layout = Layout(
        Problem(small, weight, alpha, 0.02 * weight if capped else None, rng.integers(0, 20, 300))
    )
    toll = rng.uniform(0.1, 1, layout.graph.tail.size)
    sizes = np.c_[[1, 0.1, 0.01, 1, 0.3, 0.02, 0.1, 0.4]]
    column = (sizes * rng.uniform(0.5, 2, (_steps.COLUMN_FACTS, layout.width))).astype(np.float32)
    outcomes = []
    for kind in (CpuEngine, _cuda.CudaEngine):
        engine = kind(layout, Team(1), None, toll)
        for blend in (False, True):
            engine.measure(toll)
            engine.refresh(column, blend)
            engine.iterate(3, 1e-6)
        sums = engine.measure(toll)[: _steps.SUMS]
        engine.flow()
        outcomes.append(
            {**{name: to_host(table) for name, table in engine.it._asdict().items()}, "sums": sums}
        )
    cpu, cuda = outcomes
    assert engine._threads > _cuda.WARP and cpu["F"].any()
    assert 0.1 < cpu["tau"].reshape(-1, 16).any(axis=1).mean() < 0.9  # Some blocks sleep.
    assert np.abs(cuda.pop("tau").astype(int) - cpu.pop("tau")).max() <= 1
    for name in cpu:
        np.testing.assert_allclose(
            cuda[name],
            cpu[name],
            rtol=1e-2,
            atol=1e-3 * np.median(np.abs(cpu[name]).max(-1, initial=0)) if cpu[name].size else 0,
            err_msg=name,
        )


def test_the_devices_exact_route_costs_are_scipys(device):
    layout = Layout(messy(3, nodes=45, columns=40, decades=3))
    graph = layout.graph
    price = 10 ** np.random.default_rng(0).uniform(-6, 0, graph.tail.size)
    found = _cuda.CudaEngine(layout, Team(1), None, price).exact_costs(price).get()[:, : layout.columns.size]
    expected = Routes(graph.tail, graph.head, graph.transit).costs_to(price, layout.pairs.ends)
    np.testing.assert_allclose(np.where(found < _steps.FAR, found, np.inf), expected, rtol=1e-14)


def test_states_pass_between_devices(device):
    problem = messy(2, nodes=14, columns=10)
    state = solve(problem, device="cuda").state
    for seed, where in enumerate(["cpu", "cuda"]):
        changed = perturbed(problem, 0.1, seed)
        result = solve(changed, device=where, start=state)
        assert_certified(changed, result)
        state = result.state


def test_a_free_route_does_not_spoil_the_bound_for_small_alpha(device):
    network = Network([0, 1, 2], [1, 2, 0], [1.0, 1.0, 1.0], [True] * 3)
    problem = Problem(network, [[0, 1, 0], [0, 0, 1e-5], [1e-6, 0, 0]], alpha=0.1)
    assert_certified(problem, solve(problem, device="cuda", max_iterations=2000))


def test_only_vectors_leave_the_device_between_certificates(on_host):
    problem, fetched = paper_instance(24, 6), []
    solve(
        problem,
        gap=1e-5,
        max_iterations=60,
        device="cuda",
        progress=lambda *_: fetched.append(DeviceArray.fetched),
    )
    vectors = 4 * (problem.network.edges + _cuda._SLICES * _steps.SUMS * 32)
    assert np.diff(fetched)[0] == vectors < np.diff(fetched)[-1]


def test_the_host_runner_notices_a_missing_barrier(on_host, monkeypatch):
    broken = _cuda.source().replace("__syncthreads_or(changed)", "changed")
    monkeypatch.setattr(_cuda, "source", lambda: broken)
    layout = Layout(paper_instance(40, 3))
    toll = np.ones(layout.graph.tail.size)
    cpu, cuda = (kind(layout, Team(1), None, toll) for kind in (CpuEngine, _cuda.CudaEngine))
    cpu.measure(toll)
    cuda.measure(toll)
    assert not np.array_equal(cuda.it.D.get(), cpu.it.D)


def test_a_small_gpu_is_refused_by_name_and_passed_over_by_auto(on_host, monkeypatch):
    size = (10_000, 114_054, 10_000)
    assert choose_device(*size, "auto") == "cuda" and choose_device(12, 30, 12, "auto") == "cpu"
    monkeypatch.setattr(on_host, "free", 200_000)
    assert choose_device(*size, "auto") == "cpu"
    with pytest.raises(InputError, match=r"need [\d.]+ MB on the GPU and 0.2 MB is free"):
        solve(paper_instance(100), device="cuda")


def test_cuda_without_a_device_says_so():
    if has_gpu():
        pytest.skip("this machine has a CUDA device")
    with pytest.raises(InputError, match=r"need a GPU with [\d.]+ MB, but .*--device cpu"):
        solve(messy(0), device="cuda")


def test_cuda_without_cupy_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match=r"driftline\[gpu\]"):
        solve(messy(0), device="cuda")


@pytest.mark.gpu
def test_a_gpu_certifies_ten_million_variables(on_gpu):
    problem = paper_instance(1000)
    assert_certified(problem, solve(problem, device="cuda", max_iterations=400))

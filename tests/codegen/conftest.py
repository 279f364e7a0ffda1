import pytest


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def isa(request, monkeypatch):
    """Run the test under each cap on the instruction set."""
    monkeypatch.setenv("PSRK_ISA", request.param)
    return request.param

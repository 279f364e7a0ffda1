#!/usr/bin/env bash
# Runs the quick tests in an environment of their own: `oldest` with the least versions that
# pyproject.toml allows, `newest` with the latest, on the newest Python that this machine has.
set -euo pipefail
cd "$(dirname "$0")/.."
which=$1 tools=$2
venv=build/$which/venv

python=$tools/python
requirements=$("$python" tools/requirements.py scipy)
if [ "$which" = oldest ]; then
  requirements=$(sed -E 's/>=([0-9.]+)/==\1.*/' <<<"$requirements")
else
  for minor in {11..20}; do
    for found in "$(command -v "python3.$minor" || true)" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3."$minor".*/bin/python; do
      if [ -x "$found" ] && "$found" -c "import ensurepip" 2>/dev/null; then python=$found; fi
    done
  done
fi

"$python" -m venv --clear "$venv"
# shellcheck disable=SC2086
"$venv/bin/pip" install -q --no-compile --only-binary=:all: $requirements pytest hypothesis pybind11 scikit-build-core
# To save time, one takes the module that is already built, and the other only the baseline kernels.
if [ "$which" = oldest ]; then
  site=$("$venv/bin/python" -c "import sysconfig; print(sysconfig.get_path('platlib'))")
  cp -r "$("$python" -c "import psrk; print(psrk.__path__[0])")" "$site"
else
  PATH=$tools:$PATH "$venv/bin/pip" install -q --no-deps --no-build-isolation \
    --config-settings=cmake.define.PSRK_X86_KERNELS=OFF .
fi
"$venv/bin/python" -c "import sys, numpy, scipy; print(sys.version, numpy.__version__, scipy.__version__)"
OPENBLAS_NUM_THREADS=1 "$venv/bin/pytest" -q -p no:cacheprovider -k "not pointer and not compiled_function and not numba" \
  tests/run/test_{arguments,arrays,events,stepper}.py tests/faults/test_edges.py tests/adaptive/test_hard_input.py \
  tests/tracing/test_{aliasing,constructs,tables,types}.py

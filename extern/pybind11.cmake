# pip provides pybind11. Outside pip, pass -Dpybind11_DIR=$(python -m pybind11 --cmakedir).
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.13 CONFIG REQUIRED)

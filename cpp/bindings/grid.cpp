// Grids and sample schedules, so that Python sizes its arrays by the loop's own rules.
#include "psrk/grid.hpp"

#include "module.hpp"
#include "psrk/recorders/trajectory.hpp"

namespace psrk::bindings {
namespace {

template <class T>
void bind_schedule(py::module_& module, const char* name) {
  py::class_<Schedule<T>>(module, name)
      .def_static("every",
                  [](py::handle start, py::handle end, py::handle h, Index every) {
                    const Grid<T> grid(to_scalar<T>(start), to_scalar<T>(end), to_scalar<T>(h));
                    return Schedule<T>::every(grid, every);
                  })
      .def_static("at",
                  [](py::handle start, py::handle end, py::handle h, py::handle times) {
                    const Grid<T> grid(to_scalar<T>(start), to_scalar<T>(end), to_scalar<T>(h));
                    return Schedule<T>::at(grid, to_vector<T>(times));
                  })
      .def_static("endless",
                  [](py::handle start, py::handle h) {
                    return Schedule<T>::at(Grid<T>::endless(to_scalar<T>(start), to_scalar<T>(h)),
                                           {});
                  })
      .def_property_readonly("steps", [](const Schedule<T>& self) { return self.grid().steps(); })
      .def_property_readonly("size", &Schedule<T>::size)
      .def("times", [](const Schedule<T>& self) {
        Array<T> times(self.size());
        T* out = times.mutable_data();
        for (Index k = 0; k < self.size(); ++k) out[k] = self[k].t;
        return times;
      });
}

}  // namespace

void bind_grid(py::module_& module) {
  bind_schedule<double>(module, "Schedule");
  bind_schedule<long double>(module, "LongSchedule");
}

}  // namespace psrk::bindings

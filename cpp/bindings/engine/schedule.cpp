// Grids and sample schedules, so that Python sizes its arrays by the loop's own rules.
#include "engine/schedule.hpp"

namespace psrk::bindings {
namespace {

template <class T>
void bind_schedule_of(py::module_& module, const char* name) {
  py::class_<Schedule<T>>(module, name)
      .def(py::init(&make_schedule<T>))
      .def_static("check_clock", [](py::handle settings) { make_clock<T>(settings); })
      .def_property_readonly("steps", [](const Schedule<T>& self) { return self.grid().steps(); })
      .def_property_readonly("size", &Schedule<T>::size)
      .def("time",
           [](const Schedule<T>& self, Index n) { return from_scalar(self.grid().time(n)); })
      .def("arrival", [](const Schedule<T>& self,
                         py::handle t) { return self.grid().arrival(to_scalar<T>(t)).step; })
      .def("times", [](const Schedule<T>& self) {
        Array<T> times(self.size());
        T* out = times.mutable_data();
        for (Index k = 0; k < self.size(); ++k) out[k] = self[k].t;
        return times;
      });
}

}  // namespace

void bind_schedule(py::module_& module) {
  bind_schedule_of<double>(module, "Schedule");
  bind_schedule_of<long double>(module, "LongSchedule");
}

}  // namespace psrk::bindings

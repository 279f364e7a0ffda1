// Calls into Python. The callee may change, keep or reuse any array that it is given or returns,
// so an array is used again, or used without a copy, only when nobody else refers to it.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "functions/function.hpp"

namespace psrk::bindings {

/// From this many numbers, arithmetic on a state outweighs the cost of a call.
inline constexpr std::size_t kLargeState = 4096;

/// From a `psrk._engine.functions.code.Interpreted`. It serves one lane.
template <class T>
class PythonFunction final : public Function<T> {
 public:
  PythonFunction(py::handle spec, const Layout& layout)
      : Function<T>(spec),
        size_(layout.size),
        member_args_(layout.member_args),
        function_(spec.attr("function")),
        coerce_(spec.attr("coerce")),
        state_dtype_(spec.attr("state_dtype")),
        result_dtype_(spec.attr("result_dtype")),
        batched_(spec.attr("batched").cast<bool>()),
        dim_(count_of(state_dtype_, size_)),
        result_count_(count_of(result_dtype_, this->outputs())),
        ndarray_(py::type::of(py::array())) {
    if (layout.lanes != 1) throw py::value_error("a Python function serves one lane");
    for (const py::handle arg : spec.attr("args")) {
      args_.push_back(py::reinterpret_borrow<py::object>(arg));
    }
    args_.resize(args_.size() + member_args_, py::none());
    call_args_.resize(2 + args_.size());
  }

  [[nodiscard]] bool calls_python() const override { return true; }

  void set_member_args(std::size_t /*lane*/, const T* values) override {
    if (member_args_ == 0) return;
    const py::gil_scoped_acquire gil;
    std::transform(values, values + member_args_, &args_[args_.size() - member_args_],
                   from_scalar<T>);
  }

  void operator()(T t, const T* y, T* out) override { evaluate({1, &t, y, size_, out, 0}); }

  void evaluate(const Batch<T>& batch) override {
    const py::gil_scoped_acquire gil;
    if (batched_) return evaluate_at_once(batch);
    for (std::size_t k = 0; k < batch.count; ++k) {
      std::copy_n(batch.states + (k * batch.state_stride), size_, argument());
      read(call(batch.times[k]), batch.out + (k * batch.out_stride));
    }
  }

  // The rest needs the GIL.

  /// The memory of the array that the next call gets.
  T* argument() {
    if (!argument_ || !is_exclusive(argument_, state_dtype_, dim_)) {
      argument_ = py::array(state_dtype_, std::vector<py::ssize_t>{dim_});
    }
    return data(argument_);
  }

  py::object call(T t) {
    // A callee written in C would never look for Ctrl-C itself.
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    const py::object time = from_scalar(t);
    call_args_[0] = time.ptr();
    call_args_[1] = argument_.ptr();
    for (std::size_t j = 0; j < args_.size(); ++j) call_args_[2 + j] = args_[j].ptr();
    PyObject* result =
        PyObject_Vectorcall(function_.ptr(), call_args_.data(), call_args_.size(), nullptr);
    if (result == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result);
  }

  /// The result as a contiguous array of the right type and size, or an error that says why not.
  py::object as_array(py::object result) const {
    if (!is_plain(result, result_dtype_, result_count_)) result = coerce_(result);
    if (!is_plain(result, result_dtype_, result_count_)) throw py::type_error("coerce failed");
    return result;
  }

  [[nodiscard]] bool is_exclusive_result(py::handle array) const {
    return is_exclusive(array, result_dtype_, result_count_);
  }

  void read(py::object result, T* out) const {
    if (!read_floats(result.ptr(), out)) {
      std::copy_n(data(as_array(std::move(result))), this->outputs(), out);
    }
  }

  static T* data(py::handle array) {
    return reinterpret_cast<T*>(py::detail::array_proxy(array.ptr())->data);
  }

 private:
  static py::ssize_t count_of(const py::dtype& dtype, std::size_t reals) {
    return static_cast<py::ssize_t>(reals * sizeof(T)) / dtype.itemsize();
  }

  [[nodiscard]] bool is_plain(py::handle object, const py::dtype& dtype, py::ssize_t count) const {
    if (!py::type::handle_of(object).is(ndarray_)) return false;
    const auto array = py::reinterpret_borrow<py::array>(object);
    return array.ndim() == 1 && array.shape(0) == count &&
           (count == 1 || array.strides(0) == array.itemsize()) &&
           reinterpret_cast<std::uintptr_t>(array.data()) % alignof(T) == 0 &&
           (array.dtype().is(dtype) || array.dtype().equal(dtype));
  }

  [[nodiscard]] bool is_exclusive(py::handle object, const py::dtype& dtype,
                                  py::ssize_t count) const {
    if (object.ref_count() != 1 || !is_plain(object, dtype, count)) return false;
    const auto array = py::reinterpret_borrow<py::array>(object);
    return array.owndata() && array.writeable();
  }

  // The commonest results, a float or a list or tuple of them, need no array.
  bool read_floats(PyObject* result, T* out) const {
    const bool is_sequence = PyList_CheckExact(result) || PyTuple_CheckExact(result);
    PyObject** items = is_sequence ? PySequence_Fast_ITEMS(result) : &result;
    const py::ssize_t count = is_sequence ? PySequence_Fast_GET_SIZE(result) : 1;
    if (count != result_count_ || static_cast<std::size_t>(count) != this->outputs()) return false;
    for (py::ssize_t i = 0; i < count; ++i) {
      if (!PyFloat_Check(items[i])) return false;
      out[i] = PyFloat_AS_DOUBLE(items[i]);
    }
    return true;
  }

  void evaluate_at_once(const Batch<T>& batch) {
    const auto count = static_cast<py::ssize_t>(batch.count);
    const py::array states(
        state_dtype_, {count, dim_},
        {static_cast<py::ssize_t>(batch.state_stride * sizeof(T)), state_dtype_.itemsize()},
        batch.states);
    const Array<T> results(function_(Array<T>(count, batch.times), states));
    const std::size_t outputs = this->outputs();
    if (static_cast<std::size_t>(results.size()) != batch.count * outputs) {
      throw py::value_error("a batch of results has the wrong size");
    }
    for (std::size_t k = 0; k < batch.count; ++k) {
      std::copy_n(results.data() + (k * outputs), outputs, batch.out + (k * batch.out_stride));
    }
  }

  std::size_t size_;
  std::size_t member_args_;
  py::object function_;
  py::object coerce_;
  py::dtype state_dtype_;
  py::dtype result_dtype_;
  bool batched_;
  py::ssize_t dim_;
  py::ssize_t result_count_;
  py::object ndarray_;
  std::vector<py::object> args_;
  std::vector<PyObject*> call_args_;
  py::object argument_;
};

/// Stages are written straight into the array that Python gets, and large slopes are read straight
/// from the arrays that it returns.
template <class T>
class PythonStore {
 public:
  static constexpr std::size_t dimension = kDynamic;
  static constexpr bool keeps_stages = false;
  static constexpr bool fuses = false;

  PythonStore(PythonFunction<T>& function, std::size_t stages)
      : function_(&function), copies_(stages), arrays_(stages) {}

  [[nodiscard]] std::size_t size() const { return function_->outputs(); }

  T* stage(std::size_t /*i*/) {
    const py::gil_scoped_acquire gil;
    return function_->argument();
  }

  const T* slope(std::size_t i, T t, const T* y) {
    if (size() >= kLargeState) return large_slope(i, t, y);
    copies_[i].resize(size());
    // math.sin(inf) raises, which would hide that the run blew up.
    if (!is_finite(y, size())) {
      std::fill(copies_[i].begin(), copies_[i].end(), std::numeric_limits<T>::quiet_NaN());
      return copies_[i].data();
    }
    const py::gil_scoped_acquire gil;
    function_->read(call(i, t, y), copies_[i].data());
    return copies_[i].data();
  }

 private:
  py::object call(std::size_t i, T t, const T* y) {
    if (i == 0) std::copy_n(y, size(), function_->argument());
    return function_->call(t);
  }

  const T* large_slope(std::size_t i, T t, const T* y) {
    const py::gil_scoped_acquire gil;
    arrays_[i] = py::object();  // first, so that the callee can reuse its memory
    py::object array = function_->as_array(call(i, t, y));
    const T* values = PythonFunction<T>::data(array);
    if (function_->is_exclusive_result(array)) {
      arrays_[i] = std::move(array);
      return values;
    }
    copies_[i].assign(values, values + size());
    return copies_[i].data();
  }

  PythonFunction<T>* function_;
  std::vector<std::vector<T>> copies_;
  std::vector<py::object> arrays_;
};

}  // namespace psrk::bindings

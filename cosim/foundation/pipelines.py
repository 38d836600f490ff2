"""Shorter ways through numba's compiler, for code that counts no references.

numba optimises every function three times and makes machine code of it. It then does so again within each caller.
Here a piece is only translated, and the loop that takes it in is optimised once, as a whole.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_IDLE_PASSES = (
    *("InlineClosureLikes", "MakeFunctionToJitFunction", "NopythonRewrites", "InlineOverloads"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"),
)
"""Those that look for inner functions, comprehensions, arithmetic on whole arrays and literals. Loops have none."""


class _LoopLibrary(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Unrolled copies of a loop lengthen the compiling, and the benchmarks are no slower without them.
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = True
        tuning.loop_interleaving = False
        tuning.loop_unrolling = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _PieceLibrary(_LoopLibrary):
    def _optimize_final_module(self) -> None:
        """Its caller does that."""

    def _finalize_final_module(self) -> None:
        """numba stores a pointer in each function's environment variable, so these alone are given memory."""
        self._finalize_dynamic_globals()
        variables = [str(one) for one in self._final_module.global_variables if "NumbaEnv" in one.name]
        self._codegen._add_module(binding.parse_assembly("\n".join(variables)))
        self._codegen._engine.finalize_object()
        self._finalized = True


class LoopCompiler(Compiler):
    """For a function that Python calls."""

    library_class: type[JITCodeLibrary] = _LoopLibrary

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [one for one in pipeline.passes if one[0].__name__ not in _IDLE_PASSES]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class PieceCompiler(LoopCompiler):
    """For a function that only ever becomes part of another."""

    library_class = _PieceLibrary

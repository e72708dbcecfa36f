"""Telling LLVM to vectorise the kernels' loops without also unrolling them.

Most of these loops run about twenty times. Unrolled, they would spend that in their scalar tail.
"""

from collections.abc import Iterator

from llvmlite import ir


def _latches(function: ir.Function) -> Iterator[ir.Block]:
    """The blocks that end a loop: in a depth-first walk, they lead back to a block on the path."""
    entry = function.blocks[0]
    path, seen = {entry: iter(entry.terminator.operands)}, {entry}
    while path:
        block = next(reversed(path))
        target = next((each for each in path[block] if isinstance(each, ir.Block)), None)
        if target is None:
            del path[block]
        elif target in path:
            yield block
        elif target not in seen:
            seen.add(target)
            path[target] = iter(target.terminator.operands)


def keep_loops_short(module: ir.Module) -> None:
    one = ir.IntType(32)(1)
    hints = [["llvm.loop.interleave.count", one], ["llvm.loop.unroll.runtime.disable"]]
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, *map(module.add_metadata, hints))  # LLVM wants the node itself first.
    for function in module.functions:
        for block in _latches(function) if function.blocks else ():
            block.terminator.set_metadata("llvm.loop", node)

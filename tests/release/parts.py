"""The parts of release 1's program, by the names under which they are recorded."""

from tests.release import commands, program

PARTS = {
    **{f"python {part.__name__}": part for part in program.PARTS},
    **{f"command {part.__name__}": part for part in commands.PARTS},
}

from ambifix.operations.fix import fix
from ambifix.operations.validate import validate
from ambifix.operations.par import par

"""One module for each command, found automatically.

A module's name is the command's name, its function `command` does the work, and that function's
docstring is the help. A parameter whose type is an `Options` dataclass, such as `Reading` or
`Output`, stands for all the flags of that group. Heavy imports go inside the function.
"""

"""The reduction of any plant to a regular problem, and the way back. The method is ours.

    plant -> table -> without d -> without undetectable modes -> exact part + regular problem

`equations` writes the table, `unknowns` removes d and the undetectable modes, `exact` splits off
what is known without error, and `lift` assembles the observer. The steps take and give plain
arrays. They stop with a `refusal`, which `reasons` words.
"""

"""The reduction of any plant to a kernel, and the way back.

    plant -> table -> without d -> without undetectable modes -> exact part + kernel -> observer

`equations` writes the table, `unknowns` removes d and the undetectable modes, `exact` splits off
what is known without error, and `lift` assembles the observer.
"""

"""One call of a solver in CasADi's wheel. Run as a script, it serves such calls through pipes.

The script imports CasADi alone, so that it starts quickly.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

import casadi as ca

# Statistics, unknowns and multipliers. The last two are None where the solver left no point.
Reply = tuple[dict[str, Any], Any, Any]


def called(plugin: str, rows: Any, options: dict[str, Any], arguments: dict[str, Any]) -> Reply:
    """`rows` is a function that gives the constraints and then the objective."""
    u = ca.MX.sym("u", rows.size1_in(0))
    values, count = rows.call([u], True, False)[0], rows.size1_out(0) - 1
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    try:
        programme = {"x": u, "f": values[count], "g": values[:count]}
        solver = ca.nlpsol("solver", plugin, programme, quiet | options)
    except (RuntimeError, NotImplementedError) as error:
        reason = str(error).strip().splitlines()[-1].rpartition(": ")[2]
        return {"return_status": reason, "refused": True}, None, None
    try:
        result = solver(**arguments)
    except RuntimeError:
        return {"return_status": "Error in the algorithm"}, None, None
    return solver.stats(), result["x"].full().ravel(), result["lam_g"].full().ravel()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    replies, requests = os.fdopen(os.dup(1), "wb"), queue.Queue[Any]()
    os.dup2(2, 1)  # a solver's log must not mix with the replies

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:  # the caller has gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    # Uno remarks on each fixed unknown before it reads its options, unless it has run before.
    x, silent = ca.SX.sym("x"), {"uno": {"preset": "filtersqp", "logger": "SILENT"}}
    ca.nlpsol("first", "uno", {"x": x, "f": x**2}, silent | {"print_time": False})()
    while True:
        pickle.dump(called(*requests.get()), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()

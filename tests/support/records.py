"""Parts that are only written down, with known figures."""

import aqdefreader

from heavyspot.procedure.requests import Residual, Verdict
from support.rig import example_setup


def write_part(ledger, serial, residuals=(30.5, 41.25), *, limit=120.0, recipe=None, outcome="pass", **report):
    recipe = recipe or example_setup().recipe(None)
    planes = [
        {"plane": plane.name, "initial_g_mm": 900.0 + n, "initial_deg": 40.0 + n}
        | {"residual_g_mm": value, "residual_deg": 200.0 + n, "sigma_g_mm": 1.0}
        for n, (plane, value) in enumerate(zip(recipe.plane, residuals, strict=True))
    ]
    held = [Residual(one["plane"], one["residual_g_mm"], 1.0, limit, "g·mm", 1800.0) for one in planes]
    verdict = Verdict(outcome == "pass", report.pop("reason", ""), held, {"unbalance": planes, **report})
    ledger.finish_part(part := ledger.begin_part(serial, recipe), outcome, verdict)
    return part


def write_master_check(ledger, outcome, reason="", is_reference=False):
    part = ledger.begin_part("gold", example_setup().recipe(None), "master")
    verdict = Verdict(outcome == "pass", reason, report={"master": {"is_reference": is_reference}})
    ledger.finish_part(part, outcome, verdict)


def read_dfq(path):
    """By aqdefreader: for each part's name, and each characteristic's number, its upper limit and its values."""
    return {
        part.get_data("K1002"): {
            one.get_data("K2001"): (
                one.get_data("K2111") and float(one.get_data("K2111")),
                [float(each.value) for each in one.get_measurements()],
            )
            for one in part.get_characteristics()
        }
        for part in aqdefreader.read_dfq_file(path).get_parts()
    }


def dfq_texts(path, key, encoding="ascii"):
    """Of the first characteristic. aqdefreader drops a value's texts."""
    lines = path.read_bytes().decode(encoding).split("\r\n")
    return [line.partition(" ")[2] for line in lines if line.startswith(f"{key}/1 ")]

"""What the shared exports hold, as their README lists it."""

EXPORTS = {
    "cmm_chr.txt": (60, {"Bore A": 12, "Length": 40, "Slot width": 6}),
    "bush.dfq": (60, {"Bore": 12, "Length": 40}),
    "wincc.csv": (59, {"Oven_Temp": 180, "Press_Force": 42}),
    "long-with-deviation.csv": (60, {"Bore": 12, "Length": 40}),
    "limit-rows.csv": (60, {"Bore": 12, "Length": 40}),
    "titled.xlsx": (60, {"Bore": 12, "Length": 40}),
    "parts-in-columns.csv": (30, {"Bore": 12, "Length": 40, "Slot": 6, "Step": 2.5}),
    "subgroup-card.csv": (125, {"x": 12}),
    "unequal-subgroups.csv": (124, {"d": 10}),
    "clock-only.csv": (60, {"Diameter": 12}),
    "units-in-cells.csv": (60, {"Bore": 12, "Weight": 55, "Scrap": 2, "Visual": 1}),
    "lab.csv": (60, {"iron": 0.021, "moisture": 4}),
    "tightening.json": (60, {"tighteningStatus": 1, "torqueStatus": 1, "torque": 25, "angle": 90}),
    "pass-column.csv": (60, {"length": 50, "pass": 1}),
    "operator-number.csv": (300, {"Length": 100, "Width": 50, "Height": 20}),
}
"""The number of arrivals, and each measurement's median."""

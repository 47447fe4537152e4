"""A reader for a made-up text format, and one matrix. Install it beside ecgderive on every host.

#SITE-ECG,patient id,rate in Hz
I,II,V1,V2,V3,V4,V5,V6
one line of microvolts for each sample
"""

import numpy as np

from ecgderive_schemas import Ecg, Matrix, Patient, UnusableEcg


def accepts(data: bytes) -> bool:
    return data.startswith(b"#SITE-ECG,")


def read(data: bytes) -> Ecg:
    try:
        head, names, *rows = data.decode().splitlines()
        _, patient_id, rate_hz = head.split(",")
        samples_uv = np.loadtxt(rows, delimiter=",", ndmin=2).T
        return Ecg(tuple(names.split(",")), samples_uv, float(rate_hz), patient=Patient(id=patient_id))
    except ValueError:
        raise UnusableEcg("this is not a whole SITE-ECG file; export it again") from None


def matrices() -> list[Matrix]:
    return [
        Matrix(
            name="site-quasi",
            role="vcg",
            inputs=("II", "V2", "V5"),
            outputs=("X", "Y", "Z"),
            coefficients=((0, 0, 0.8), (1, 0, 0), (0, -0.5, 0)),
            citation="An example, not for clinical use",
        )
    ]

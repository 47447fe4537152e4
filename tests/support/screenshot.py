"""Takes the picture of the console for the manual, with a synthetic patient.

python -m tests.support.screenshot
"""

import tempfile
from contextlib import closing
from datetime import datetime
from pathlib import Path

from ecgderive.demo.pacs import StandInPacs
from ecgderive.settings import Settings
from ecgderive.store.database import Database
from ecgderive.store.schema import migrate
from tests.support.console import Console, as_dicom, browser_page, log_in
from tests.support.feed import Feed
from tests.support.needs import ROOT
from tests.support.service import pacs_destination
from tests.support.synthetic import shape_at, synthetic_ecg

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(StandInPacs(Path(folder))) as pacs:
        settings = Settings(data_dir=folder, destinations=[pacs_destination(pacs.port)])
        migrate(database := Database(settings))
        feed = Feed(settings, database)
        shape = shape_at(68, qrs_uv=(950, 650, 300), qrs_across_uv=(130, -160, -380))
        about = {"PatientBirthDate": "19610314", "PatientSex": "F", "AccessionNumber": "A1042"}
        about |= {"StationName": "ED-1", "AcquisitionDateTime": f"{datetime.now():%Y%m%d%H%M%S}"}
        feed.process(as_dicom(synthetic_ecg(heart_rate_bpm=68, shape=shape, noise_uv=4), **about))
        feed.deliver()
        with Console(feed) as console, browser_page(console.url, height=1000) as page:
            log_in(page)
            page.goto("/ecgs/1")
            page.locator(".paper").first.wait_for()
            page.screenshot(path=ROOT / "docs" / "images" / "console.png")

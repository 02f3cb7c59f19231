"""Stand-ins for PseudoDojo's files, made from those shipped, and a server for them on the loopback address."""

import hashlib
import re
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER, dojo
from mlsmwf_hpc.pseudopotentials.cache import CACHE_VARIABLE, MIRROR_VARIABLE

ELEMENTS = ("Si", "Fe", "Ni", "Pt")


@contextmanager
def stand_in_tables(folder, monkeypatch):
    """Make `folder/mirror` the mirror and `folder/cache` the cache. The list keeps all but its checksums."""
    listed = dojo.FILE_LIST.read_text()
    for file in (file for file in dojo.dojo_files() if file.element in ELEMENTS):
        scalar = "Si.pz-nc.upf" if file.element == "Si" else "Ni.pz-nc.upf"
        text = (BUILTIN_FOLDER / ("Ni.rel-pz-nc.upf" if file.table.has_spin_orbit else scalar)).read_text()
        text = re.sub('element="[^"]*', f'element="{file.element}', text)
        content = re.sub('functional="[^"]*', f'functional="{file.table.functional}', text).encode()
        path = folder / "mirror" / file.place
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        listed = listed.replace(file.sha256, hashlib.sha256(content).hexdigest())
    (folder / "list.csv").write_text(listed)
    monkeypatch.setattr(dojo, "FILE_LIST", folder / "list.csv")
    monkeypatch.setenv(MIRROR_VARIABLE, str(folder / "mirror"))
    monkeypatch.setenv(CACHE_VARIABLE, str(folder / "cache"))
    monkeypatch.chdir(folder)
    dojo.dojo_files.cache_clear()
    try:
        yield
    finally:
        dojo.dojo_files.cache_clear()


class FileHandler(SimpleHTTPRequestHandler):
    def log_request(self, *_):
        self.server.asked.append(self.path)

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder, monkeypatch, handler=FileHandler):
    """Make a server for the folder the mirror. It yields the list of the paths that it is asked for."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=folder)) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        monkeypatch.setenv(MIRROR_VARIABLE, f"http://127.0.0.1:{server.server_port}/")
        try:
            yield server.asked
        finally:
            server.shutdown()

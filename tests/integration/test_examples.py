from tests.support import needs

polib = needs("polib")
catalogues = needs("examples.catalogues")

MESSAGES = {
    "training": {
        "error: cannot open the file": "Fehler: Datei kann\nnicht geöffnet werden",
        "the disk is quite full": "Die Platte ist voll",
    },
    "tuning": {"there is no such rule": "Diese Regel gibt es nicht"},
    "test": {
        "Cannot open the file.": "Öffnen ist fehlgeschlagen",
        "unable to open this file": "Datei kann nicht geöffnet werden.",
        "there is no such rule": "Keine solche Regel",
        "cannot read the %s archive": "Archiv %s ist nicht lesbar",
        "too short": "zu kurz",
        "the archive is quite empty": "Das Archiv ist leer",
    },
}


def test_no_test_sentence_is_in_the_training_or_tuning_text(tmp_path):
    for part, messages in MESSAGES.items():
        catalogue = polib.POFile()
        catalogue.metadata = {"Content-Type": "text/plain; charset=UTF-8"}
        catalogue.extend(polib.POEntry(msgid=one, msgstr=other) for one, other in messages.items())
        (folder := tmp_path / "packages" / part / "de" / "LC_MESSAGES").mkdir(parents=True)
        catalogue.save_as_mofile(str(folder / "program.mo"))
    parts = catalogues.split(tmp_path, "de", {"tuning": 9, "test": 9})
    assert parts["test"] == [("the archive is quite empty", "Das Archiv ist leer")]
    assert (len(parts["training"]), len(parts["tuning"])) == (2, 1)

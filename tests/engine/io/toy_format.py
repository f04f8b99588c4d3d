"""A format for the tests: XML with `<say who="NAME">text</say>` on some of its lines."""

import re

from gramserve.io.records.streamed import StreamedRecords


class Play(StreamedRecords):
    title = "a play"

    @staticmethod
    def sniff(source):
        return b"<play>" in source.head

    def parse(self):
        for number, line in self.lines():
            if said := re.fullmatch(r'<say who="(?P<who>\w+)">(?P<text>.*)</say>', line):
                yield number, said.groupdict()


FORMAT = Play

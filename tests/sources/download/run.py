import datetime as dt

from publisher.bonds.inputs import Inputs
from publisher.errors import BondtapeError
from publisher.sources.download.fetch import fetch

TODAY, SINCE = dt.date(2023, 4, 11), dt.date(2023, 1, 3)


class Run:
    """What one fetch yielded, reported and raised."""

    async def of(self, server, *, since=SINCE, have=None, today=TODAY, **settings):
        self.names, self.steps, self.inputs, self.error = [], {}, Inputs(), ""
        self.notes, self.warnings = [], []
        sources = fetch(
            server.settings(**settings),
            since=since,
            have=have or {},
            today=today,
            progress=lambda label, done, total: self.steps.update({label: (done, total)}),
            warn=self.warnings.append,
        )
        try:
            async for source in sources:
                self.names.append(source.name)
                self.notes += source.notes
                for kind in Inputs.__struct_fields__:
                    getattr(self.inputs, kind).extend(getattr(source.inputs, kind))
        except BondtapeError as error:
            self.error = str(error)
        return self

    def dates(self, kind):
        return [str(figure.date) for figure in self.inputs.figures if figure.kind == kind]


def asked(server, part):
    return sum(part in url for url in server.requests)

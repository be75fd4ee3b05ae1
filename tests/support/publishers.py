"""Fiscal Data, the New York Fed, Treasury and the Federal Reserve, as one server on loopback.

async with Publishers.small().serving() as server:
    async for source in fetch(server.settings(), ...): ...
"""

import asyncio
import contextlib
import datetime as dt
import operator
from dataclasses import dataclass, field

from aiohttp import web

from publisher.sources.download.settings import FetchSettings

AUCTIONS = "v1/accounting/od/auctions_query"
NEW_AUCTIONS = "v1/accounting/od/treasury_securities_auctions_v2"
TABLE_3 = "v1/debt/mspd/mspd_table_3_market"
TABLE_5 = "v1/debt/mspd/mspd_table_5"
BUYBACKS = "v1/accounting/od/buybacks_security_details"
TIPS_CPI = "v1/accounting/od/tips_cpi_data_detail"
NEW_TIPS_CPI = "v1/accounting/od/tips_cpi_data_detail_v2"
TIPS_SUMMARY = "v1/accounting/od/tips_cpi_data_summary"
OPERATIONS = "v1/accounting/od/buybacks_operations"
NOMINAL, REAL = "daily_treasury_yield_curve", "daily_treasury_real_yield_curve"

_FIELDS = {
    AUCTIONS: "record_date cusip security_type security_term auction_date issue_date maturity_date "
    "call_date called_date cash_management_bill_cmb dated_date first_int_payment_date "
    "floating_rate high_discnt_rate int_rate offering_amt original_dated_date "
    "original_security_term ref_cpi_on_dated_date soma_accepted soma_holdings spread "
    "total_accepted inflation_index_security announcemt_date",
    TABLE_3: "record_date security_type_desc security_class1_desc security_class2_desc "
    "interest_rate_pct yield_pct issue_date maturity_date issued_amt inflation_adj_amt "
    "redeemed_amt outstanding_amt src_line_nbr",
    TABLE_5: "record_date cusip security_class1_desc security_class2_desc outstanding_amt "
    "portion_unstripped_amt portion_stripped_amt reconstituted_amt src_line_nbr",
    BUYBACKS: "operation_date operation_start_time_est cusip_nbr coupon_rate_pct maturity_date "
    "par_amt_accepted weighted_avg_accepted_price",
    TIPS_CPI: "cusip original_issue_date index_date ref_cpi index_ratio",
    TIPS_SUMMARY: "cusip original_issue_date maturity_date dated_date ref_cpi_on_dated_date",
    OPERATIONS: "operation_date operation_start_time_est settlement_date",
}
_RENAMED = {
    "auction_date": "comp_auction_close_date",
    "total_accepted": "grand_total_par_awarded",
    "soma_accepted": "soma_noncomp_par_awarded",
    "high_discnt_rate": "high_rate",
    "ref_cpi_on_dated_date": "ref_cpi_on_orig_dated_date",
    "inflation_index_security": "inflation_protected",
    "cash_management_bill_cmb": "cash_management_bill",
    "call_date": "eligible_call_date",
}


def in_new_table(sale):
    """A row of the old table of auctions, as the new one has it."""
    return {_RENAMED.get(k, k): v for k, v in sale.items() if k != "first_int_payment_date"}


_FIELDS[NEW_AUCTIONS] = " ".join(in_new_table(dict.fromkeys(_FIELDS[AUCTIONS].split())))
_FIELDS[NEW_TIPS_CPI] = _FIELDS[TIPS_CPI]
_TENORS = {
    NOMINAL: ["1 Mo", "3 Mo", "6 Mo", "1 Yr", "2 Yr", "5 Yr", "10 Yr", "20 Yr", "30 Yr"],
    REAL: ["5 YR", "7 YR", "10 YR", "20 YR", "30 YR"],
}
_OPERATORS = {"eq": operator.eq, "gte": operator.ge, "lte": operator.le}


def row(table, **values):
    """A Fiscal Data row: every value is a string, and a missing one is the word null."""
    return dict.fromkeys(_FIELDS[table].split(), "null") | {k: str(v) for k, v in values.items()}


def auction(cusip, security_type, auction_date, issue_date, maturity_date, **values):
    flags = ("inflation_index_security", "floating_rate", "cash_management_bill_cmb")
    dates = {"auction_date": auction_date, "issue_date": issue_date, "maturity_date": maturity_date}
    values = dict.fromkeys(flags, "No") | dates | values
    return row(AUCTIONS, cusip=cusip, security_type=security_type, **values)


@dataclass
class Publishers:
    tables: dict = field(default_factory=lambda: {table: [] for table in _FIELDS})
    soma: dict = field(default_factory=dict)
    """By ISO date, a list of (CUSIP, type, par)."""
    curves: dict = field(default_factory=lambda: {NOMINAL: {}, REAL: {}})
    """By series and ISO date, a yield for each tenor."""
    tenors: dict = field(default_factory=_TENORS.copy)
    """By series, the headings of those yields."""
    fitted: dict = field(default_factory=dict)
    """By name, the text of the Federal Reserve's files."""
    faults: dict = field(default_factory=dict)
    """By part of a URL, what its next requests get: a status, "hang", "cut", or a body in bytes."""
    requests: list = field(default_factory=list)
    agents: set = field(default_factory=set)
    url: str = ""
    delay_s: float = 0.0
    most_at_once: int = 0
    _under_way: int = 0

    @classmethod
    def small(cls):
        """A few made-up rows of each data set, from late 2022 to 2023-04-11."""
        server = cls()
        sold = {"total_accepted": 10**10, "soma_accepted": 10**9, "offering_amt": 9 * 10**9}
        server.tables[AUCTIONS] = [
            auction(*sale.split(), int_rate=coupon, **sold)
            for sale, coupon in (
                ("912810EM6 Bond 1992-08-13 1992-08-17 2012-08-15", 7.25),
                ("912810FP8 Bond 2001-02-08 2001-02-15 2031-02-15", 5.375),
                ("912810TN8 Bond 2023-02-09 2023-02-15 2053-02-15", 3.625),
            )
        ] + [
            auction("912810TN8", "Bond", "2023-04-13", "2023-04-17", "2053-02-15", offering_amt=9e9)
        ]
        for day in ("2022-12-31", "2023-01-31", "2023-02-28"):
            bond = {"record_date": day, "security_class2_desc": "912810FP8", "src_line_nbr": 1}
            terms = {"issue_date": "2001-02-15", "maturity_date": "2031-02-15"}
            amounts = {"interest_rate_pct": 5.375, "issued_amt": 10000, "outstanding_amt": 10000}
            stripped = {"outstanding_amt": 10**7, "portion_stripped_amt": 2500.5}
            server.tables[TABLE_3].append(
                row(TABLE_3, security_class1_desc="Bonds", **bond, **terms, **amounts)
            )
            server.tables[TABLE_5].append(
                row(TABLE_5, security_class1_desc="Treasury Bonds", **bond, **stripped)
            )
        server.tables[BUYBACKS] = [
            row(BUYBACKS, operation_date="2023-03-03", cusip_nbr="912810FP8", par_amt_accepted=5e7)
        ]
        server.tables[TIPS_CPI] = [
            row(TIPS_CPI, cusip=cusip, index_date=day, ref_cpi=cpi)
            for day, cpi in (("2022-12-31", 298.0), ("2023-04-11", 299.7), ("2023-05-31", 301.8))
            for cusip in ("912810FD5", "912810FH6")
        ]
        for day in ("2022-12-28", "2023-03-29", "2023-04-05"):
            server.soma[day] = [("912810FP8", "NotesBonds", 2e9), ("912810FD5", "TIPS", 1e9)]
        for day, bills in (("2022-12-30", 4.12), ("2023-04-10", 4.35), ("2023-04-11", 4.3)):
            server.curves[NOMINAL][day] = [bills, 5.0, 4.9, 4.7, 4.0, 3.5, 3.4, 3.7, 3.6]
            server.curves[REAL][day] = [1.2, 1.2, 1.1, 1.3, 1.4]
        return server

    @property
    def urls(self):
        """The `[fetch]` settings that point here."""
        return {
            "fiscal_data_url": f"{self.url}/fiscal",
            "new_york_fed_url": f"{self.url}/fed",
            "treasury_url": f"{self.url}/treasury",
            "federal_reserve_url": f"{self.url}/board",
        }

    def freeze(self, table, day):
        """The table of auctions gets nothing after `day`, not even results."""
        column = "auction_date" if table == AUCTIONS else _RENAMED["auction_date"]
        results = ("total_accepted", "soma_accepted", "high_discnt_rate", "int_rate")
        unknown = dict.fromkeys(results, "null")
        unknown = unknown if table == AUCTIONS else in_new_table(unknown)
        self.tables[table] = [
            sale if sale[column] <= day else sale | unknown
            for sale in self.tables[table]
            if min(sale["announcemt_date"], sale[column]) <= day
        ]

    def retire(self, table):
        del self.tables[table]

    def toml(self, more=""):
        """The `[fetch]` table of a settings file."""
        urls = "".join(f'{key} = "{url}"\n' for key, url in self.urls.items())
        return f"[fetch]\n{urls}retries = 0\n{more}"

    def settings(self, **others):
        return FetchSettings(**(self.urls | {"retry_wait_s": 0.0} | others))

    @contextlib.asynccontextmanager
    async def serving(self, tls=None):
        app = web.Application(middlewares=[self._misbehave])
        app.router.add_get("/fiscal/{table:.+}", self._fiscal_data)
        app.router.add_get("/fed/soma/asofdates/list.json", self._soma_dates)
        app.router.add_get("/fed/soma/tsy/get/all/asof/{day}.json", self._soma_holdings)
        app.router.add_get("/treasury/daily-treasury-rates.csv/{year}/all", self._par_curves)
        app.router.add_get("/board/{file}", self._fitted_curves)
        runner = web.AppRunner(app, handler_cancellation=True, access_log=None)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
            self.url = f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}"
            yield self
        finally:
            await runner.cleanup()

    @web.middleware
    async def _misbehave(self, request, handler):
        url = request.rel_url.human_repr()
        self.requests.append(url)
        self.agents.add(request.headers.get("User-Agent"))
        self._under_way += 1
        self.most_at_once = max(self.most_at_once, self._under_way)
        await asyncio.sleep(self.delay_s)
        self._under_way -= 1
        fault = next((due.pop(0) for part, due in self.faults.items() if part in url and due), None)
        if fault == "hang":
            await asyncio.Event().wait()
        if fault == "cut":
            response = web.StreamResponse(headers={"Content-Length": "1000"})
            await response.prepare(request)
            await response.write(b'{"data": [')
            request.transport.close()
            return response
        if isinstance(fault, bytes):
            return web.Response(body=fault)
        return web.Response(status=fault) if fault else await handler(request)

    async def _fiscal_data(self, request):
        table, query = request.match_info["table"], request.query
        if table not in self.tables:
            raise web.HTTPNotFound
        known = _FIELDS[table].split()
        fields = query["fields"].split(",") if "fields" in query else known
        order = query["sort"].split(",")
        tests = [test.split(":") for test in query["filter"].split(",")]
        size, number = int(query.get("page[size]", 100)), int(query.get("page[number]", 1))
        if {*fields, *(test[0] for test in tests)} - {*known} or {*order} - {*fields} or size > 1e4:
            raise web.HTTPBadRequest
        rows = [
            each
            for each in sorted(self.tables[table], key=operator.itemgetter(*order))
            if all(_OPERATORS[how](each[name], value) for name, how, value in tests)
        ]
        page = [
            {name: each[name] for name in fields} for each in rows[(number - 1) * size :][:size]
        ]
        meta = {"count": len(page), "total-count": len(rows), "total-pages": -(-len(rows) // size)}
        return web.json_response({"data": page, "meta": meta})

    async def _soma_dates(self, request):
        return web.json_response({"soma": {"asOfDates": sorted(self.soma, reverse=True)}})

    async def _soma_holdings(self, request):
        day = request.match_info["day"]
        holdings = [
            {"asOfDate": day, "cusip": cusip, "parValue": f"{par:.0f}", "securityType": kind}
            for cusip, kind, par in self.soma.get(day, [])
        ]
        return web.json_response({"soma": {"holdings": holdings}})

    async def _fitted_curves(self, request):
        if request.match_info["file"] not in self.fitted:
            raise web.HTTPNotFound
        return web.Response(text=self.fitted[request.match_info["file"]])

    async def _par_curves(self, request):
        series = request.query["type"]
        lines = [
            ",".join([f"{dt.date.fromisoformat(day):%m/%d/%Y}", *map(str, yields)])
            for day, yields in sorted(self.curves[series].items(), reverse=True)
            if day.startswith(request.match_info["year"])
        ]
        header = ",".join(["Date", *(f'"{tenor}"' for tenor in self.tenors[series])])
        return web.Response(text="\n".join([header, *lines]))

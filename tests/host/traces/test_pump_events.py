"""The pump's alarms and set changes, and the list of what was passed over, from each source."""

import pytest

from host.traces.samples import at, lines, marked, series
from pumpwatch_host.traces.formats.event_names import Meaning, meaning_of

CGM = series("time,cgm", [100] * 13)
NAMES = {
    Meaning.OCCLUSION: (
        "OcclusionAlarm2|omnipod_occlusion|Verstopfung erkannt|Oclusión detectada|"
        "Ocklusion|Okklusjon|Verstopping|Tukos havaittu|Wykryto niedrożność|Обнаружена закупорка|閉塞|"
        "Katheter verstopft|No delivery: occlusion|막힘 감지|Απόφραξη|Stopp i slangen|"
        "Occlusion. Test your blood glucose"
    ),
    Meaning.NO_DELIVERY: (
        "PUMP ALARM NO DELIVERY|NO DELIVERY1: CHECK BG|no_delivery|INSULIN FLOW BLOCKED: siren|"
        "Insulinfluss blockiert|Keine Abgabe|Débit d'insuline bloqué|Bloqueo del flujo de insulina|"
        "Blockage detected|Blocage détecté|Line blocked|Průtok inzulinu zablokován|Geen insulinetoediening"
    ),
    Meaning.EMPTY_RESERVOIR: (
        "EmptyCartridgeAlarm|no_insulin|RESERVOIR ESTIMATE 0 ALERT|Pod empty|Reservoir leer|"
        "Réservoir vide|Serbatoio vuoto|Tomt reservoar|Резервуар пуст|No delivery: empty reservoir|"
        "Kein Insulin im Pod|Cartucho vacío|リザーバ残量切れ|Reservoir 0.0 U"
    ),
    Meaning.SITE_CHANGE: (
        "Pump Site Change|SiteChange|Activation|pod_activating|prime_cannula|Infusion set changed|"
        "Katheterwechsel|Pod aktiviert|Kanüle gefüllt|Cambio de cánula|Changement de cathéter|"
        "Patch activated|Nadelwechsel|Смена катетера|Zmiana wkłucia"
    ),
    Meaning.RESERVOIR_CHANGE: ("Cartridge loaded|reservoir_change|Rewind|Reservoirwechsel"),
    Meaning.NEW_SENSOR: ("cgm_sensor_change|Dexcom Sensor Start|CGM Sensor Insert"),
    None: (
        "|Deactivation|pod_deactivated|SET CHANGE REMINDER|Pod change stop alarm|"
        "PUMP ALARM LOW RESERVOIR|low_insulin|BOLUS NOT DELIVERED ALERT|"
        "NO DELIVERY2: FILL TUBING STOPPED|Battery empty|Child block|no occlusion|"
        "Reservoir almost empty|Basal profile change|Date/time change|Sensor Stop|"
        "Pump Battery Change|prime_tubing|Change Pod now|Replace pod|Fill Cannula?|Target set changed|"
        "Low reservoir 10.0 U|Bolus blocked"
    ),
}


@pytest.mark.parametrize("meaning", NAMES)
def test_names(meaning):
    assert [name for name in NAMES[meaning].split("|") if meaning_of(name) != meaning] == []


def nightscout(names):
    def event(minute, **fields):
        return {"created_at": f"{at(minute)}Z", **fields}

    return [
        event(4, eventType="Alarm", reason=names[0]),
        event(14, eventType="Pump Site Change"),
        event(24, eventType="Announcement", notes=names[1]),
        event(34, eventType="Strange"),
        event(44, eventType="Note", notes="Occlusion? Ask Dr A"),
    ]


def tidepool(names):
    fields = [
        {"subType": "alarm", "alarmType": names[0], "status": "suspended", "duration": 60_000},
        {"subType": "reservoirChange"},
        {"subType": "alarm", "alarmType": names[1]},
        {"subType": "Strange"},
    ]
    return [{"type": "deviceEvent", "time": f"{at(4 + 10 * n)}Z", **own} for n, own in enumerate(fields)]


def table(headings, row="{:%Y-%m-%d %H:%M},{}"):
    def write(names):
        listed = (names[0], "Cannula filled", names[1], "Strange")
        return lines(headings, *(row.format(at(4 + 10 * n), name) for n, name in enumerate(listed)))

    return write


def carelink(names):
    cells = (f"{names[0]}: siren,", ",Rewind", f"{names[1]},", "Strange: tone and vibration,")
    rows = (f"{n},{at(4 + 10 * n):%Y/%m/%d,%H:%M:%S},,{own}" for n, own in enumerate(cells))
    return lines("Index,Date,Time,Bolus Volume Delivered (U),Alert,Rewind", *rows)


@pytest.mark.parametrize(
    ("source", "names"),
    [
        (nightscout, ("OcclusionAlarm", "Reservoir empty")),
        (tidepool, ("occlusion", "no_insulin")),
        (carelink, ("INSULIN FLOW BLOCKED", "RESERVOIR ESTIMATE 0 ALERT")),
        (carelink, ("Other Alarm Code: 7", "Other Alarm Code: 113")),
        (table("Time,Event"), ("Occlusion", "Empty reservoir")),
        (table("Zeitstempel,Alarm/Ereignis"), ("Verstopfung", "Reservoir leer")),
        (table("EventDateTime,AlarmDescription"), ("Occlusion Alarm", "Empty Cartridge Alarm")),
        (
            table("Tag,Datum,Uhrzeit,Ereignis,Wert,Einheit,Information", "Mo,{:%d.%m.%Y,%H:%M},{},,,"),
            ("Verschluss", "Ampulle leer"),
        ),
        (table("time,event,bolus", "{:%Y-%m-%d %H:%M},{},"), ("Occlusion", "Empty reservoir")),
    ],
    ids=[
        "nightscout",
        "tidepool",
        "carelink",
        "carelink codes",
        "a list",
        "glooko",
        "tandem",
        "mylife",
        "any table",
    ],
)
def test_each_source_keeps_its_alarms_and_names_the_rest(joined, source, names):
    log = source(names)
    result = joined({"cgm.csv": CGM, "log.json" if isinstance(log, list) else "log.csv": log}, timezone="UTC")
    trace = result.trace
    assert [marked(trace.occlusion_alarm), marked(trace.set_change), marked(trace.reservoir_empty)] == [
        [1],
        [3],
        [5],
    ]
    assert result.dropped["events named 'Strange'"] == 1
    assert "Dr A" not in str(result.dropped)


def test_a_traces_column_of_alarm_names_is_not_ignored_in_silence(read, caplog):
    read(series("time,glucose_mgdl,alarm", ["100,", "100,Occlusion"]))
    assert "'alarm' was not read" in caplog.text


def test_no_delivery_from_an_empty_reservoir_is_no_occlusion(joined):
    names = ("Reservoir empty", "No delivery", "Rewind", "No delivery")
    log = lines("Timestamp,Alarm/Event", *((at(4 + 10 * n), name) for n, name in enumerate(names)))
    trace = joined({"cgm.csv": CGM, "log.csv": log}).trace
    assert (marked(trace.reservoir_empty), marked(trace.occlusion_alarm)) == ([1, 3], [7])


def test_a_paradigm_pump_ran_dry_if_it_gave_what_was_left(joined):
    low = ",,,JournalEntryPumpLowReservoir,AMOUNT=10"
    alarm = ',,Keine (4),AlarmPump,"RAW_TYPE=4, RAW_MODULE=1"'
    cells = {1: low, 2: "6,,,,", 4: alarm, 12: "5,,,,", 14: alarm, 23: ",Rewind,,,", 24: alarm, 44: alarm}
    rows = (f"{at(minute):%Y/%m/%d,%H:%M:%S},{own}" for minute, own in cells.items())
    log = lines("Date,Time,Bolus Volume Delivered (U),Rewind,Alarm,Raw-Type,Raw-Values", *rows)
    trace = joined({"cgm.csv": CGM, "log.csv": log}).trace
    assert (marked(trace.occlusion_alarm), marked(trace.reservoir_empty)) == ([1, 9], [3])

# One site of an energy market: all that its daemon knows. `mgnode init` writes this file, with a key and a
# certificate beside it. Paths are relative to this file. To use a setting that is commented out, remove its "# ".
# After a change, run `mgnode reload` on the file.
version: 1

market:                       # the terms: equal at every site, and compared when neighbors meet
  name: valley
  power_unit: kW              # kW or MW; energy is kWh or MWh, and prices are per that
  currency: EUR
  price_floor: -1             # spilling a surplus is valued at this
  price_cap: 10               # unserved load is valued at this
  slot: 15m                   # the delivery period, aligned to UTC
  # lead: 15m                 # negotiation opens this long before delivery; default one slot
  # gate: 75s                 # and closes this long before; default a twelfth of the lead
  # timeout: 10s              # a neighbor that is silent for this long is absent
  # tolerance: 0.001          # the most power by which a site may be out of balance
  # method: auto              # ellipsoid or newton; auto is the ellipsoid up to 12 sites, then newton
  # preview: true             # plan ahead together; with false, no site reveals anything about coming hours
  # horizon: 48h              # how far sites plan

# No other site sees this section. Amounts are power, averaged over the slot, and costs are per hour.
# A load, an availability, a limit or a price may be a series, as in {file: load.csv, timezone: Europe/Berlin} or
# {url: "https://example.org/prices", every: 1h, unit: EUR/MWh}; a daily pattern, as in
# {daily: {"06:30": 0.3, "22:00": 0.2}, timezone: Europe/Berlin}; or a list of these and of numbers, which is summed.
site:
  name: $name
  load: 0                     # may be negative: a net load
  # generators:
  #   diesel:
  #     min: 0
  #     max: 80
  #     cost: {fixed: 2, linear: 0.3, quadratic: 0.0003}    # the fixed part is paid whenever it runs
  #     overload: {above: 70, quadratic: 0.05}              # a soft limit: adds 0.05 (power - 70)^2 above 70
  #     committable: true     # it can stop; without this it always runs
  #     start_cost: 8
  #     min_up_time: 2h
  #     min_down_time: 30m
  # renewables:               # they can be curtailed
  #   pv:
  #     available: {file: pv.csv, column: power, unit: W, timezone: Europe/Berlin}
  #     cost: {linear: 0}
  # flexible_loads:
  #   pump: {max: 60, value: 0.09}                          # runs while energy costs less than its value
  # grid:
  #   import_max: 120
  #   import_price: 0.28
  #   export_max: 80
  #   export_price: 0.05
  #   peak: {price: 12, floor: 60, timezone: Europe/Berlin} # a demand charge, on the month's highest import
  # batteries:
  #   shed:
  #     capacity: 600         # energy
  #     charge_max: 150
  #     discharge_max: 150
  #     efficiency: 0.9       # of the round trip
  #     initial: 0.5          # the share of capacity at the very first slot; then the ledger carries the charge
  #     reserve: 0.1          # the share of capacity that is never sold
  #     wear_cost: 0.02       # per unit of energy delivered
  #     standing_loss: 0.0001 # the share of the charge that is lost in an hour
  # thermal_stores:           # in electric terms: demand is the power that it would draw with no store
  #   tank: {capacity: 240, charge_max: 80, demand: 30, standing_loss: 0.01}
  # deferrable_loads:         # each takes its energy in a daily window, when that is cheapest
  #   vans: {max: 110, energy: 500, from: "18:00", until: "06:00", timezone: Europe/Berlin, value: 2}

daemon:
  # Where neighbors connect: open this port in the firewall. With false, the site only dials out.
  listen: $listen
  # Where they reach it from outside. It goes into invitations.
  $address
  # The page, the admin API and the metrics. Anyone who reaches this port can read them.
  admin: $admin
  # The folder for the ledger and the admin token.
  state: $state
  # admin_hosts: [box.lan]    # more host names under which the admin port may be asked for
  # key: site.key
  # certificate: site.crt
  # plain_http: false         # no TLS, for debugging; every address must then be on loopback

# mqtt:                       # needs the mqtt extra
#   broker: 127.0.0.1:1883

# levels:                     # live readings of how full a battery or a thermal store is, from a topic or a url
#   shed: {topic: bms/shed, field: soc, unit: "%", max_age: 10m}

neighbors:                    # `mgnode neighbor` enters them here; both ends of a line have the same data for it
  # mill:
  #   address: mill.example.org:7400
  #   certificate: neighbors/mill.crt                       # the site.crt that it sent
  #   line: {capacity: 250, cost: {linear: 0.005, quadratic: 0.00005}}    # the buyer bears the cost
  #   meter: {file: line.csv, unit: kW}                     # what comes in over the line, or a topic; see docs/ledger.md
  #   meter_margin: 0.05                                    # by this share, the two ends' meters may differ
  # town:
  #   certificate: neighbors/town.crt                       # with no address: the town only dials out
  #   exports: {capacity: 100}                              # one way; the town enters this line as imports
  #   imports: {capacity: 20}

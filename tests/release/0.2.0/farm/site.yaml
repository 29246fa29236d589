daemon:
  admin: 127.0.0.1:37407
  listen: 127.0.0.1:36085
market:
  currency: EUR
  name: pair
  power_unit: kW
  price_cap: 10.0
  price_floor: -1.0
neighbors:
  mill:
    address: 127.0.0.1:46233
    certificate: neighbors/mill.crt
    line:
      capacity: 80.0
      cost:
        quadratic: 0.0001
site:
  batteries:
    shed:
      capacity: 50.0
      charge_max: 20.0
      discharge_max: 20.0
      efficiency: 0.9
      reserve: 0.1
      standing_loss: 0.001
  deferrable_loads:
    van:
      energy: 30.0
      from: '10:00'
      max: 11.0
      timezone: UTC
      until: '16:00'
  generators:
    diesel:
      committable: true
      cost:
        fixed: 6.0
        linear: 0.4
      max: 60.0
      min: 15.0
      min_down_time: 1h
  grid:
    import_max: 40.0
    import_price:
    - daily:
        06:00: 0.5
        '22:00': 0.3
      timezone: Europe/Berlin
    - 0.02
    peak:
      floor: 10.0
      price: 5.0
  load:
    file: series/load.csv
  name: farm
  thermal_stores:
    tank:
      capacity: 30.0
      charge_max: 10.0
      demand: 4.0
version: 1

# A made-up island, where each of three sites keeps a diesel set. Alone, the sets run lightly loaded. Together, one
# runs well loaded while the others rest, and fees pay for its no-load fuel and its starts. Every day is the same.
#
#   mgnode simulate configs/island.yaml --from 2026-06-01 --slots 48 --report island.html
version: 1
market: {name: island, power_unit: kW, currency: EUR, price_floor: -1, price_cap: 10}
sites:
  port:
    load: {daily: {"00:00": 45, "06:00": 70, "09:00": 85, "17:00": 120, "22:00": 60}, timezone: UTC}
    generators:
      diesel:
        committable: true
        min: 65
        max: 220
        cost: {fixed: 17, linear: 0.27}
        start_cost: 9
        min_up_time: 3h
        min_down_time: 1h
    deferrable_loads:
      ferry: {max: 60, energy: 240, from: "19:00", until: "07:00", timezone: UTC, value: 2}
  cannery:
    load: {daily: {"00:00": 15, "07:00": 65, "12:00": 45, "13:00": 65, "16:00": 25, "20:00": 15}, timezone: UTC}
    generators:
      diesel: {committable: true, min: 35, max: 120, cost: {fixed: 12, linear: 0.3}, start_cost: 5, min_up_time: 2h}
    thermal_stores:
      cold room: {capacity: 160, charge_max: 45, demand: 14, standing_loss: 0.005}
  hotel:
    load: {daily: {"00:00": 20, "06:00": 40, "10:00": 28, "18:00": 55, "23:00": 20}, timezone: UTC}
    generators:
      diesel: {committable: true, min: 20, max: 70, cost: {fixed: 8, linear: 0.33}, start_cost: 3}
    renewables:
      solar:
        available:
          daily: {"06:00": 20, "07:00": 70, "08:00": 140, "09:00": 210, "10:00": 260, "11:00": 290, "13:00": 260,
                  "14:00": 210, "15:00": 140, "16:00": 70, "17:00": 20, "18:00": 0}
          timezone: UTC
    batteries:
      battery: {capacity: 200, charge_max: 60, discharge_max: 60, efficiency: 0.9, reserve: 0.1, wear_cost: 0.03}
lines:
  - {between: [port, cannery], capacity: 150, cost: {linear: 0.004}}
  - {between: [port, hotel], capacity: 250, cost: {linear: 0.004}}

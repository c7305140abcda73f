# A day at a counter that serves `rate` customers an hour, of the 10 that arrive. `spread` is how service times vary.
BEGIN {
    srand(seed)
    for (customer = 1; customer <= 400; customer++) {
        gap = -log(1 - rand()) / 10
        service = -log(1 - rand()) / rate
        if (spread == "steady") service = (service + 1 / rate) / 2
        total += wait
        wait = wait + service - gap
        if (wait < 0) wait = 0
    }
    price = rate + (spread == "steady" ? 0.5 : 0)
    printf "{\"cost\": %.6f, \"minutes waited\": %.3f}\n", price + 30 * total / 400, 60 * total / 400
}

import { Counter, Gauge, Histogram, type Registry } from 'prom-client'
import type { Signals } from './headers.ts'

const MAX_HOST_LABELS = 100

export class LimiterMetrics {
  private readonly remaining: Gauge<'host' | 'bucket'>
  private readonly limit: Gauge<'host' | 'bucket'>
  private readonly inFlight = new Map<string, number>()
  private readonly throttled: Counter<'host'>
  readonly waits: Counter<'host' | 'cause'>
  readonly waitSeconds: Histogram
  private readonly named = new Set<string>()

  constructor(registry: Registry | undefined) {
    const metric = <Label extends string>(name: string, help: string, ...labelNames: Label[]) => {
      return { name: `skyweir_limiter_${name}`, help, labelNames, registers: registry ? [registry] : [] }
    }
    this.remaining = new Gauge(metric('remaining', 'The budget left, as last reported.', 'host', 'bucket'))
    this.limit = new Gauge(metric('limit', "A window's whole budget, as last reported.", 'host', 'bucket'))
    const { inFlight } = this
    new Gauge({
      ...metric('in_flight', "This process's open requests.", 'host'),
      collect() {
        for (const [host, count] of inFlight) this.set({ host }, count)
      },
    })
    this.throttled = new Counter(metric('throttled_total', 'Replies of 429, or that mean the same.', 'host'))
    this.waits = new Counter(metric('waits_total', 'Requests that could not start at once.', 'host', 'cause'))
    this.waitSeconds = new Histogram({
      ...metric('wait_seconds', 'How long such a request waited before it started or was put off.'),
      buckets: [0.01, 0.1, 1, 10, 60, 300],
    })
  }

  /** Returns what to call when the request has ended. */
  startFlight(host: string): () => void {
    const label = this.label(host)
    const add = (count: number) => void this.inFlight.set(label, (this.inFlight.get(label) ?? 0) + count)
    add(1)
    return () => add(-1)
  }

  noteReply(name: string, bucket: string, budget: Signals['budget'], throttled: boolean): void {
    const host = this.label(name, throttled || budget !== undefined)
    if (throttled) this.throttled.inc({ host })
    if (budget) this.remaining.set({ host, bucket }, budget.remaining)
    if (budget) this.limit.set({ host, bucket }, budget.limit)
  }

  /**
   * The `host` label. To bound the series, only the first 100 hosts that show a limit get their own; the rest
   * are `other`.
   */
  label(host: string, hasLimit = false): string {
    if (hasLimit && this.named.size < MAX_HOST_LABELS) this.named.add(host)
    return this.named.has(host) ? host : 'other'
  }
}

import type { QueuedEntry } from './key-waits.ts'

const MAX_ENTRIES = 5000
const MAX_BYTES = 30_000_000

const isReady = ({ waits = [] }: QueuedEntry) => waits.every(({ isOver }) => isOver)

/**
 * The entries that a worker holds between batches, oldest first. Those that came from the stream are still pending in
 * it.
 */
export class WaitingRoom {
  private entries: QueuedEntry[] = []
  private bytes = 0
  private wake = () => {}

  get size(): number {
    return this.entries.length
  }

  get isFull(): boolean {
    return this.size >= MAX_ENTRIES || this.bytes >= MAX_BYTES
  }

  get readyCount(): number {
    return this.entries.reduce((count, entry) => count + Number(isReady(entry)), 0)
  }

  add(entries: QueuedEntry[]): void {
    this.entries = this.entries.concat(entries)
    for (const { payload, waits = [] } of entries) {
      this.bytes += payload.length
      for (const { done } of waits) void done.then(() => this.wake())
    }
    this.wake()
  }

  /** Takes up to `count` entries whose lookups have ended. */
  takeReady(count: number): QueuedEntry[] {
    const taken: QueuedEntry[] = []
    this.entries = this.entries.filter(
      (entry) => !(taken.length < count && isReady(entry) && taken.push(entry)),
    )
    for (const { payload } of taken) this.bytes -= payload.length
    return taken
  }

  /** Waits until some entry is ready. False if none is ready in time. */
  async untilReady(withinMs: number): Promise<boolean> {
    const giveUpAt = performance.now() + withinMs
    while (!this.entries.some(isReady)) {
      if (performance.now() >= giveUpAt) return false
      const { promise, resolve } = Promise.withResolvers<void>()
      this.wake = resolve
      const timer = setTimeout(resolve, Math.max(giveUpAt - performance.now(), 0))
      await promise
      clearTimeout(timer)
    }
    return true
  }

  /** Stops waiting for any lookup, so that the entries are parked. */
  giveUp(): void {
    const slow = new Error('the DID document has not arrived yet')
    for (const { waits = [] } of this.entries) for (const wait of waits) wait.end(slow)
  }
}

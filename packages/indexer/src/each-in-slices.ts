import { setImmediate } from 'node:timers/promises'

const SLICE_MS = 1

/** A loop that lets I/O through, so that another batch's transaction moves on while this one is verified. */
export async function eachInSlices<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  let deadline = performance.now() + SLICE_MS
  for (const item of items) {
    visit(item)
    if (performance.now() < deadline) continue
    await setImmediate()
    deadline = performance.now() + SLICE_MS
  }
}

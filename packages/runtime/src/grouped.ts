import { setTimeout } from 'node:timers/promises'

/** Turns work on many items into work on one. Items that come during a call, or a linger, share the next. */
export function grouped<Item, Result>(
  work: (items: Item[]) => Promise<Result>,
  lingerMs: number | (() => number) = 0,
): (item: Item) => Promise<Result> {
  let previous: Promise<unknown> = Promise.resolve()
  let open: { items: Item[]; result: Promise<Result> } | undefined
  return (item) => {
    if (!open) {
      const items: Item[] = []
      const ms = typeof lingerMs === 'number' ? lingerMs : lingerMs()
      const result = Promise.all([previous, ms > 0 && setTimeout(ms)]).then(() => {
        open = undefined
        return work(items)
      })
      previous = result.catch(() => {})
      open = { items, result }
    }
    open.items.push(item)
    return open.result
  }
}

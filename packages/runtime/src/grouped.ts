import { setTimeout } from 'node:timers/promises'

/**
 * Batches calls: the returned function takes one item, and `work` gets many. Items that arrive while `work`
 * is running, or within `lingerMs` of the first, go into the next batch. Every caller gets the whole batch's
 * result.
 */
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

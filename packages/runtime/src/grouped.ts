/** Turns work on many items into work on one. Items that come while a call is under way share the next. */
export function grouped<Item, Result>(
  work: (items: Item[]) => Promise<Result>,
): (item: Item) => Promise<Result> {
  let previous: Promise<unknown> = Promise.resolve()
  let open: { items: Item[]; result: Promise<Result> } | undefined
  return (item) => {
    if (!open) {
      const items: Item[] = []
      const result = previous.then(() => {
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

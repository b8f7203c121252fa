/**
 * Waits until all the promises have resolved, `limitMs` has passed, or `graceMs` has passed since the first
 * resolved to true. So one slow host does not hold up what the others have brought. The promises must not
 * reject.
 */
export async function mostOf(outcomes: Promise<boolean>[], limitMs: number, graceMs: number): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<unknown>()
  const timers = [setTimeout(resolve, limitMs)]
  let hasGrace = true
  const watched = outcomes.map(async (outcome) => {
    if (!(await outcome) || !hasGrace) return
    hasGrace = false
    timers.push(setTimeout(resolve, graceMs))
  })
  await Promise.race([promise, Promise.all(watched)])
  hasGrace = false
  for (const timer of timers) clearTimeout(timer)
}

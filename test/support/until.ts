import { setTimeout as sleep } from 'node:timers/promises'

/** Polls until the condition gives something truthy, and returns that. An error counts as not yet. */
export async function until(what, condition, timeoutMs = 45_000, everyMs = 20) {
  const deadline = Date.now() + timeoutMs
  let failure
  while (Date.now() < deadline) {
    try {
      const result = await condition()
      if (result) return result
    } catch (error) {
      failure = error
    }
    await sleep(everyMs)
  }
  throw new Error(`timed out waiting until ${what}`, { cause: failure })
}

import type { Directory } from '@skyweir/identity'
import { isDid } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import type { Named } from './cell.ts'
import type { Target } from './parse.ts'

const AT_ONCE = 16
/** A row with more candidates than this is reported as ambiguous, with no lookups. */
const MAX_RIVALS = 8

type Resolver = Pick<Directory, 'resolveHandle'>

/** Yields, in order, each target with its handle resolved to a DID, or the problem with it. */
export async function* resolveTargets(
  directory: Resolver,
  targets: Target[],
): AsyncGenerator<Target | { problem: string }> {
  const attempt = (target: Target) =>
    resolveTarget(directory, target).catch((error) => ({
      problem: `${target.source}: ${describeError(error)}`,
    }))
  for (let i = 0; i < targets.length; i += AT_ONCE)
    yield* await Promise.all(targets.slice(i, i + AT_ONCE).map(attempt))
}

/**
 * A row may have several candidates, since a website looks like a handle. All those that resolve must name
 * the same account.
 */
async function resolveTarget(
  directory: Resolver,
  { source, rivals = [], ...named }: Target,
): Promise<Target> {
  const resolve = async ({ actor, list }: Named): Promise<Target> => ({
    source,
    actor: isDid(actor) ? actor : await directory.resolveHandle(actor),
    list,
  })
  if (rivals.length === 0) return resolve(named)
  const names = [named, ...rivals].slice(0, MAX_RIVALS)
  const ambiguous = new Error(
    `it is not clear which of ${names.map(({ actor }) => actor).join(', ')} is meant. Add a first row that heads the right column "Handle", or put each account on a line of its own`,
  )
  if (rivals.length >= MAX_RIVALS) throw ambiguous
  const results = await Promise.allSettled(names.map(resolve))
  const [first, ...others] = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
  if (!first) throw results.find((result) => result.status === 'rejected')?.reason
  if (others.some(({ actor, list }) => actor !== first.actor || list !== first.list)) throw ambiguous
  return first
}

/** The DIDs of the accounts, and the AT URIs of the lists, each once. */
export function accountsAndLists(resolved: Target[]): { dids: string[]; lists: string[] } {
  return {
    dids: [...new Set(resolved.filter(({ list }) => !list).map(({ actor }) => actor))],
    lists: [
      ...new Set(resolved.filter(({ list }) => list).map(({ actor, list }) => `at://${actor}/${list}`)),
    ],
  }
}

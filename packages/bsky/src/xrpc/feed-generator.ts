import { XrpcError } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { generatorView } from '../views/described.ts'
import type { Call } from './method.ts'
import { withDid } from './params.ts'

export const GET_SKELETON = 'app.bsky.feed.getFeedSkeleton'

/** A feed's view, and the origin of the service that generates it. */
export async function findGenerator(call: Call, feed: string) {
  const { state, generators } = call
  const uri = await withDid(call, feed)
  await hydrate(state, { described: [uri] })
  const view = generatorView(state, uri)
  if (!view) throw new XrpcError('InvalidRequest', 'could not find feed')
  const origin = await generators.originOf(view.did)
  if (origin === undefined) throw new XrpcError('InvalidRequest', `could not resolve identity: ${view.did}`)
  if (origin === null)
    throw new XrpcError(
      'InvalidRequest',
      `invalid feed generator service details in did document: ${view.did}`,
    )
  return { view, origin }
}

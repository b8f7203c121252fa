import type { AppBskyActorGetProfile as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { detailedProfile } from '../views/detailed-profile.ts'
import { method } from '../xrpc/method.ts'
import { profileNotFound, requireDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfile',
  async ({ actor }, call) => {
    const { state } = call
    const did = await requireDid(call, actor)
    await hydrate(state, { detailed: [did] })
    const view = detailedProfile(state, did)
    if (view) return view
    const hiddenAs = state.actors.get(did)?.hiddenAs
    if (!hiddenAs) throw profileNotFound()
    throw hiddenAs === 'takendown' || hiddenAs === 'suspended'
      ? new XrpcError('AccountTakedown', 'Account has been suspended')
      : new XrpcError('AccountDeactivated', 'Account is deactivated')
  },
)

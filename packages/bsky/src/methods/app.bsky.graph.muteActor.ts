import type { AppBskyGraphMuteActor as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { mute } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { actorNotFound, requireDid } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.graph.muteActor',
  async ({ actor, onlyReposts, onlyQuoteposts }, call) => {
    const { db, viewer } = call
    const did = await requireDid(call, actor, actorNotFound)
    if (did === viewer.did) throw new XrpcError('InvalidRequest', 'Actor cannot mute themselves')
    await mute(db, viewer, { did, key: '' }, { reposts: onlyReposts, quotes: onlyQuoteposts })
  },
)

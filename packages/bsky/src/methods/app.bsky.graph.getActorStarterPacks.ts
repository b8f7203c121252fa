import type { AppBskyGraphGetActorStarterPacks as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { NSID } from '../records.ts'
import { createdBy } from '../skeleton/lists.ts'
import { basicStarterPack } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { requireDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getActorStarterPacks',
  async (params, call) => {
    const { state } = call
    const did = await requireDid(call, params.actor)
    await call.misses.fetchAll([{ kind: 'collection', did, collection: NSID.starterPack }])
    const [starterPacks, cursor] = await describedPage(
      state,
      params,
      (page) => createdBy(call.db, did, 'starterPack', page),
      basicStarterPack,
    )
    return { starterPacks, cursor }
  },
)

import type { AppBskyGraphGetActorStarterPacks as Lexicon } from '@atproto/api'
import { basicStarterPack, createdBy } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedPage } from '../pages/described.ts'
import { requireDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getActorStarterPacks',
  async (params, { db, state }) => {
    const did = await requireDid(db, params.actor)
    const [starterPacks, cursor] = await describedPage(
      state,
      params,
      (page) => createdBy(db, did, 'starterPack', page),
      basicStarterPack,
    )
    return { starterPacks, cursor }
  },
)

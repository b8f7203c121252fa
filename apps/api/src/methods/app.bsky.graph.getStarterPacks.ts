import type { AppBskyGraphGetStarterPacks as Lexicon } from '@atproto/api'
import { basicStarterPack } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedViews } from '../pages/described.ts'
import { withDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getStarterPacks',
  async ({ uris }, call) => ({
    starterPacks: await describedViews(call.state, await withDids(call, uris), basicStarterPack),
  }),
)

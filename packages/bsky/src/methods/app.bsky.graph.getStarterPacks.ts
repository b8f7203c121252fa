import type { AppBskyGraphGetStarterPacks as Lexicon } from '@atproto/api'
import { describedViews } from '../pages/described.ts'
import { basicStarterPack } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { withDids } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getStarterPacks',
  async ({ uris }, call) => ({
    starterPacks: await describedViews(call.state, await withDids(call, uris), basicStarterPack),
  }),
)

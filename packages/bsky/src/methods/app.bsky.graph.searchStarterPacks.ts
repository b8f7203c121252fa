import type { AppBskyGraphSearchStarterPacks as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { ranked } from '../pages/fill.ts'
import { authorOf } from '../records.ts'
import { searchNames } from '../search/names.ts'
import { basicStarterPack } from '../views/described.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.searchStarterPacks',
  async (params, { db, state }) => {
    const found = ranked(() => searchNames(db, 'starterPack', params.q))
    const [starterPacks, cursor] = await describedPage(
      state,
      params,
      found,
      (_, uri) => !state.isBlocked(authorOf(uri)) && basicStarterPack(state, uri),
    )
    return { starterPacks, cursor }
  },
)

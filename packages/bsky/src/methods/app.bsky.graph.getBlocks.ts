import type { AppBskyGraphGetBlocks as Lexicon } from '@atproto/api'
import { profilePage } from '../pages/profiles.ts'
import { edgesFrom } from '../skeleton/edges.ts'
import { viewerMethod } from '../xrpc/method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getBlocks',
  async (params, { db, state, viewer }) => {
    const [blocks, cursor] = await profilePage(state, params, (page) =>
      edgesFrom(db, 'block', viewer.did, page),
    )
    return { blocks, cursor }
  },
)

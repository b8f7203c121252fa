import type { AppBskyDraftGetDrafts as Lexicon } from '@atproto/api'
import { draftsOf } from '@skyweir/bsky'
import { formatDatetime } from '@skyweir/protocol'
import { ownerMethod } from '../method.ts'
import { fillPage } from '../pages/fill.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.draft.getDrafts',
  async (params, { db, viewer }) => {
    const [drafts, cursor] = await fillPage(
      params,
      (page) => draftsOf(db, viewer, page),
      async (items) =>
        items.map(({ rkey, draft, createdAt, sortAt }) => ({
          id: rkey,
          draft,
          createdAt: formatDatetime(createdAt),
          updatedAt: formatDatetime(sortAt),
        })),
    )
    return { drafts, cursor }
  },
)

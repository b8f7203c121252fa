import { hydrate } from '../hydration/hydrate.ts'
import { authorOf } from '../records.ts'
import type { PostQuery } from '../search/post-query.ts'
import { searchPosts } from '../search/posts.ts'
import { unblockedPosts } from '../views/post.ts'
import type { Call } from '../xrpc/method.ts'
import { fillPage, type Paging } from './fill.ts'

export async function searchPage(
  { db, state }: Call,
  paging: Paging,
  query: PostQuery,
  sort: 'top' | 'latest',
) {
  const [posts, cursor] = await fillPage(
    paging,
    (page) => searchPosts(db, query, sort, page),
    async (items) => {
      const uris = items.map(({ uri }) => uri)
      await hydrate(state, { posts: uris })
      return unblockedPosts(
        state,
        uris.filter((uri) => {
          const post = state.posts.get(uri)
          return post && query.matches(authorOf(uri), post.record)
        }),
      )
    },
  )
  return { posts, cursor }
}

/* The inside algorithm for a binarised context-free grammar, as one would write it by hand for speed.
 *
 * Starts go from right to left. Each finished item is pushed to all later ends at once, so that the compiler puts the
 * end in the vector lanes. A rule whose right child is a tag has only one split, and is kept apart. No range is checked.
 */
#include <string.h>

#define LANES 8

typedef struct {
    int head;
    int child; /* the right child of a binary rule, or the only child of a chain of unit rules */
    double weight;
} Rule;

typedef struct {
    int symbols;
    int chains;
    const Rule *chain;          /* the sum over all chains of one or more unit rules between two symbols */
    const int *lexical_first;   /* by word */
    const Rule *lexical;
    const int *tag_first;       /* by left child: the rules whose right child covers one word and no more */
    const Rule *with_tag;
    const int *phrase_first;    /* by left child: the other binary rules */
    const Rule *with_phrase;
} Grammar;

static inline void push(double *restrict to, const double *restrict from, double weight, int first, int last) {
    for (int block = first; block < last; block += LANES)
        for (int lane = 0; lane < LANES; lane++)
            to[block + lane] += weight * from[block + lane];
}

/* The item of a symbol from i to j is at chart[i][symbol][j - 1]. `gains` has room for a number for each chain. */
double inside(const Grammar *g, int start, const int *words, int n, double *memory, double *gains) {
    int ends = (n + LANES - 1) / LANES * LANES;
    double (*chart)[g->symbols][ends] = (void *)memory;
    for (int i = n - 1; i >= 0; i--) {
        memset(chart[i], 0, sizeof chart[i]);
        for (int r = g->lexical_first[words[i]]; r < g->lexical_first[words[i] + 1]; r++)
            chart[i][g->lexical[r].head][i] += g->lexical[r].weight;
        for (int j = i + 1; j <= n; j++) {
            for (int r = 0; r < g->chains; r++)
                gains[r] = g->chain[r].weight * chart[i][g->chain[r].child][j - 1];
            for (int r = 0; r < g->chains; r++)
                chart[i][g->chain[r].head][j - 1] += gains[r];
            if (j == n)
                break;
            for (int left = 0; left < g->symbols; left++) {
                double value = chart[i][left][j - 1];
                if (value == 0)
                    continue;
                for (int r = g->tag_first[left]; r < g->tag_first[left + 1]; r++) {
                    Rule rule = g->with_tag[r];
                    chart[i][rule.head][j] += rule.weight * value * chart[j][rule.child][j];
                }
                for (int r = g->phrase_first[left]; r < g->phrase_first[left + 1]; r++) {
                    Rule rule = g->with_phrase[r];
                    push(chart[i][rule.head], chart[j][rule.child], rule.weight * value, j / LANES * LANES, ends);
                }
            }
        }
    }
    return chart[0][start][n - 1];
}

/* A rank in C: sparcml run -n P -- ./sums FOLDER, where the folder is the one that holds sparcml.h. */
#include <stdlib.h>

#include "sparcml.h"

static sparcml_finder *find;

/* Returns the task once it has succeeded, and otherwise ends the process with its error. */
static sparcml_task await(sparcml_task task)
{
    if (SPARCML(find, Wait)(task, -1) == SPARCML_SUCCEEDED)
        return task;
    char error[1024] = "";
    SPARCML(find, Describe)(task, error, sizeof error - 1);
    fprintf(stderr, "%s\n", error);
    exit(1);
}

static void finish(sparcml_task task)
{
    SPARCML(find, Free)(await(task));
}

int main(int count, char **arguments)
{
    if (count != 2 || !(find = sparcml_load(arguments[1])))
        return 2;
    sparcml_group world = (sparcml_group)await(SPARCML(find, Join)("{}"));
    int rank = atoi(getenv("SPARCML_RANK"));

    float values[] = {1, (float)rank};
    finish(SPARCML(find, AllReduce)(world, values, 2, SPARCML_FLOAT32, SPARCML_SUM));

    /* Every rank gives row 7 of a table of a million, and one row of its own. */
    int64_t rows[] = {7, 1000 + rank};
    sparcml_task sum = await(SPARCML(find, AllReduceRows)(world, rows, values, 2, 1000000, 1, SPARCML_FLOAT32, SPARCML_SUM));
    printf("Rank %d: sums %g and %g, and %d rows\n", rank, values[0], values[1], (int)SPARCML(find, CountRows)((sparcml_rows)sum));
    SPARCML(find, Free)(sum);

    finish(SPARCML(find, Leave)(world));
    SPARCML(find, Free)((sparcml_task)world);
    return 0;
}

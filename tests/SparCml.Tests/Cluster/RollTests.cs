using SparCml.Actors.Membership;

namespace SparCml.Tests.Cluster;

public class RollTests
{
    private static readonly string[] s_four = ["a", "b", "c", "d"];

    [Fact]
    public void A_majority_goes_on_without_a_node_that_each_of_them_saw_lost()
    {
        Roll.Decision decision = Regroup(("b", "a"), ("c", "a"), ("d", "a")).Decide(s_four, "b")!;
        Assert.Equal(["b", "c", "d"], decision.Roster!.Seats.Select(seat => seat.Node));
        Assert.Equal(["a"], decision.Down);
    }

    [Fact]
    public void A_lost_nodes_old_request_to_join_does_not_bring_it_back()
    {
        Roll roll = Regroup(("b", "a"), ("c", "a"), ("d", "a"));
        roll.Add(Ask("a", Intent.Join, ""));
        Assert.Equal(["b", "c", "d"], roll.Decide(s_four, "b")!.Seats.Select(seat => seat.Node));
    }

    [Fact]
    public void It_waits_for_a_node_that_some_survivor_still_hears() =>
        Assert.Null(Regroup(("b", "a"), ("c", "a"), ("d", "")).Decide(s_four, "b"));

    [Fact]
    public void Half_the_group_waits_for_the_split_brain_resolver()
    {
        Roll roll = Regroup(("a", "cd"), ("b", "cd"));
        Assert.Null(roll.Decide(s_four, "a"));
        Assert.Equal(2, roll.Decide(["a", "b"], "a")!.Seats.Length);
    }

    [Fact]
    public void Newcomers_do_not_form_a_second_group_beside_a_running_one()
    {
        var roll = new Roll();
        roll.Add(Ask("a", Intent.Join, ""));
        Assert.NotNull(roll.Decide(s_four, "a"));
        roll.Add(Ask("b", Intent.Join, ""));
        Assert.Null(roll.Decide(s_four, "a"));
    }

    private static Request Ask(string node, Intent intent, string lost) =>
        new(intent, new Seat(node, 1, "", 0, "", 0), "", [], 1, -1, 1, s_four, [.. lost.Select(name => $"{name}")]);

    private static Roll Regroup(params (string Node, string Lost)[] requests)
    {
        var roll = new Roll();
        Array.ForEach(requests, request => roll.Add(Ask(request.Node, Intent.Regroup, request.Lost)));
        return roll;
    }
}

using System.Reflection;
using SparCml.Learning;
using static TorchSharp.torch;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch.Tests;

/// <summary>Holds the premises on which a scheduler's state is read from its fields. A new TorchSharp may break either.</summary>
public sealed class SchedulerFieldTests
{
    private const BindingFlags OwnFields = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly;

    private static readonly Type[] s_schedulers = [.. typeof(LRScheduler).Assembly.GetTypes().Where(typeof(LRScheduler).IsAssignableFrom)];

    private static readonly Type[] s_stored =
    [
        typeof(int), typeof(long), typeof(float), typeof(double), typeof(IList<double>), typeof(LRScheduler),
        typeof(IEnumerable<LRScheduler>),
    ];

    [Fact]
    public void No_scheduler_can_save_itself()
    {
        string[] methods = [.. s_schedulers.SelectMany(type => type.GetMethods()).Select(method => method.Name)];
        Assert.Contains("step", methods);
        Assert.All(methods, name => Assert.DoesNotMatch("(?i)state|save|load", name));
    }

    [Fact]
    public void The_fields_that_are_not_stored_are_those_known_to_be_settings()
    {
        IEnumerable<string> passedOver = s_schedulers.SelectMany(type => type.GetFields(OwnFields))
            .Where(field => !s_stored.Any(type => type.IsAssignableFrom(field.FieldType)))
            .Select(field => field.Name).Distinct().Order(StringComparer.Ordinal);
        Assert.Equal(
            "_annealing_func _betas _cycle_momentum _lr_lambdas _milestones _mode _momentum _optimizer _phase_values _scale_func "
            + "_scale_mode _schedule_phases _sortedMilestones _verbose mode threshold_mode",
            string.Join(' ', passedOver));
    }

    [Fact]
    public async Task A_users_fields_that_could_change_and_are_not_stored_are_named_once_and_TorchSharps_own_never()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(1);
        var loop = new ElasticLoop(group[0], new ElasticOptions(Rows: 4, BatchSize: 2, Epochs: 1));
        using var model = nn.Linear(1, 1);
        using var optimizer = optim.SGD(model.parameters(), 0.1);
        using var errors = new StringWriter();
        TextWriter original = Console.Error;
        Console.SetError(errors);
        try
        {
            loop.Register(ChainedLR([StepLR(optimizer, 3), new Restarting(optimizer), new Restarting(optimizer)]));
        }
        finally
        {
            Console.SetError(original);
        }

        Assert.StartsWith(
            "SparCML warns: it does not save 'HasRestarted', '_restartSteps' of the scheduler Restarting. ",
            Assert.Single(errors.ToString().TrimEnd().Split('\n')));
    }

    private sealed class Restarting(optim.Optimizer optimizer) : LRScheduler(optimizer)
    {
        private readonly bool _halves = true;
        private readonly Func<int, bool> _isDue = step => step % 10 == 0;
        private readonly List<int> _restartSteps = [];
        private int _steps;

        public bool HasRestarted { get; private set; }

        protected override IEnumerable<double> get_lr()
        {
            if (_isDue(++_steps))
            {
                HasRestarted = true;
                _restartSteps.Add(_steps);
            }

            return [HasRestarted && _halves ? 0.05 : 0.1];
        }
    }
}
